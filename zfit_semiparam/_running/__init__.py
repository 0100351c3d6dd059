"""Running many seeded repetitions: in parallel, and saved as they go."""
