"""The whole document: channels, data, and what RooStats needs to know of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ... import __version__
from ..._exceptions import warn
from ..._tables import Measured
from ..binning import BinnedChannel
from ..exported import Exported
from ..names import Names
from .channels import Channels, events_of
from .nodes import Nodes

# The difference in the best fit or its error that is aimed at, in errors.
_TARGET_DIFFERENCE = 0.007
_TOLERATED = 0.02
_DATA, _PDF, _CATEGORY, _CONFIG = "obsData", "simPdf", "channelCat", "ModelConfig"


@dataclass(frozen=True, eq=False)
class _Binning:
    """Channels in some bins."""

    exported: Exported
    channels: Sequence[BinnedChannel]

    @cached_property
    def outcome(self) -> Measured:
        """Our own fit of their events or counts."""
        points = {term.channel: term.cells for term in self.exported.solution.likelihood.terms}
        cells = [
            channel.bins if events_of(self.exported, channel) is None else points[channel.model]
            for channel in self.channels
        ]
        return self.exported.refitted(self.channels, cells)


def document_of(exported: Exported) -> dict[str, Any]:
    """Return the document for ``RooJSONFactoryWSTool``. Every parameter starts at the best fit."""
    binning = exported.closest(
        lambda channels: [_Binning(exported, channels)], _TARGET_DIFFERENCE, with_controls=True
    )
    nodes, labels = Nodes(), list(map(Names(), (channel.name for channel in binning.channels)))
    writer = Channels(exported, binning.channels, nodes)
    models, data = map(list, zip(*map(writer.written, binning.channels), strict=True))
    exported.warn_of_losses("workspace", binning.outcome, _TOLERATED)
    exported.warn_of_deficit("RooStats")
    if exported.coordinates.poi_constraint and exported.solution.profile.measures_signal:
        warn(
            f"RooStats leaves the constraint on {exported.poi_name} out of its Asimov data, so its "
            "limits, above all the expected ones, differ from ours. to_pyhf() carries them."
        )
    if rough := [*writer.first_order, *writer.parameters.rough]:
        warn(
            f"The workspace has no exact formula for {', '.join(rough)}, and follows "
            f"{'it' if len(rough) == 1 else 'them'} near the best fit only. Its limits and "
            "significance may differ from ours."
        )
    poi, analysis = writer.parameters.poi, f"{_PDF}_{_DATA}"
    limited = {name: fields for name, fields in nodes.variables.items() if "min" in fields}
    ranges = {
        name: {"min": fields["min"], "max": fields["max"]} for name, fields in limited.items()
    }
    nuisances = [name for name, fields in limited.items() if "const" not in fields and name != poi]
    observables = {name: {"min": x[0].item(), "max": x[-1].item()} for name, x in writer.axes}
    domains: dict[str, dict[str, Any]] = {
        f"{analysis}_parameters_of_interest": {poi: ranges[poi]},
        f"{analysis}_nuisance_parameters": {name: ranges[name] for name in nuisances},
        f"{analysis}_global_observables": {name: {} for name in nodes.global_observables},
    }
    domains = {name: axes for name, axes in domains.items() if axes}
    values = nodes.variables | {
        n: {"value": fields["min"], **fields} for n, fields in observables.items()
    }
    index = {"index_cat": _CATEGORY, "indices": list(range(len(labels))), "labels": labels}
    datasets = [f"{_DATA}_{label}" for label in labels]
    return {
        "metadata": {
            "hs3_version": "0.2",
            "packages": [{"name": "zfit_semiparam", "version": __version__}],
        },
        "analyses": [
            {
                "name": analysis,
                "likelihood": analysis,
                "parameters_of_interest": [poi],
                "domains": list(domains),
            }
        ],
        "likelihoods": [{"name": analysis, "distributions": models, "data": datasets}],
        "distributions": nodes.distributions,
        "functions": nodes.functions,
        "data": _listed(dict(zip(datasets, data, strict=True))),
        "domains": [
            {"name": name, "type": "product_domain", "axes": _listed(axes)}
            for name, axes in {**domains, "default_domain": ranges | observables}.items()
        ],
        "parameter_points": [{"name": "default_values", "parameters": _listed(values)}],
        "misc": {
            "ROOT_internal": {
                "ModelConfigs": {analysis: {"mcName": _CONFIG, "pdfName": _PDF}},
                "attributes": {name: {"tags": ["BinnedLikelihood"]} for name in writer.binned},
                "combined_datasets": {_DATA: index},
                "combined_distributions": {_PDF: {"distributions": models, **index}},
            }
        },
    }


def _listed(by_name: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    return [{"name": name, **fields} for name, fields in by_name.items()]
