"""The paper's kernel density estimate."""
