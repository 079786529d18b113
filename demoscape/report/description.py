"""The result of `check`."""

import html

import numpy as np
import pandas as pd

from demoscape.inference.engines import engine_for
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel
from demoscape.report.common.display import in_columns, paragraphs, wrapped
from demoscape.report.common.words import describe_priors, number
from demoscape.report.forecast.viability import of_life_table
from demoscape.report.individuals import layout
from demoscape.report.kinds import kind_of
from demoscape.scenarios.forecasts.projection_matrix import deterministic_tables
from demoscape.study.schema.uncertain import Uncertain, in_words


def _span(value: float | None) -> str:
    if not isinstance(value, Uncertain):
        return ""
    draws = value.at(np.linspace(0, 1, 2001)[1::2])
    low, middle, high = map(number, np.quantile(draws, [0.025, 0.5, 0.975]))
    return f": about {middle} ({low} to {high})"


class Description:
    """What `check` understood.

    Attributes:
        data: sentences about the habitat, the periods and the surveys.
        layout: the habitat and the detectors, drawn in characters.
        priors: every parameter's name, and its prior in words.
        engine: the name of the engine that would fit it.
        engine_reason: why that one.
        tables: of a life table, `growth` and `life_table`, as a forecast has them.
        warnings: what is allowed but may not be meant.
    """

    def __init__(self, model: AnyModel) -> None:
        self._title = model.spec.title
        self.data: list[str] = kind_of(model).describe_data(model)
        self.priors: dict[str, str] = describe_priors(model)
        self.warnings: list[str] = [
            *model.setting.inputs.notes,
            *model.setting.inputs.request.notes,
        ]
        self.layout: str = ""
        self.tables: dict[str, pd.DataFrame] = {}
        engine, self._model = engine_for(model), model
        self.engine: str = engine.name
        self.engine_reason: str = engine.reason
        if isinstance(model, IndividualModel):
            self.warnings += layout.fieldwork_cautions(model)
            self.layout = "" if model.spec.is_well_mixed else layout.layout_in_text(model)
            self.tables = deterministic_tables(model)

    def _priors(self) -> str:
        width = max(map(len, self.priors))
        lines = (f"  {name:{width}}  {prior}" for name, prior in self.priors.items())
        return "\n".join(["Parameters and priors:", *lines])

    def _inputs(self) -> str:
        parameters = self._model.parameters
        given = {name: in_words(value) for name, value in parameters.given.items()}
        names, values = max(map(len, parameters.names)), max(map(len, given.values()))
        lines = (
            f"  {p.name:{names}}  {given.get(p.name, 'not given'):{values}}  {p.meaning}"
            + _span(parameters.given.get(p.name))
            for p in parameters
        )
        return "\n".join(["Inputs:", *lines])

    def __repr__(self) -> str:
        engine = f"Engine: {self.engine}, because {self.engine_reason}."
        is_for_fitting = self._model.surveys or not self.tables
        implied = of_life_table(self.tables).tables if self.tables else []
        return paragraphs(
            self._title,
            wrapped(self.data),
            self.layout,
            self._priors() if is_for_fitting else self._inputs(),
            *(f"{in_columns(frame)}\n{wrapped([remark])}" for frame, remark in implied),
            wrapped([engine]) if is_for_fitting else "",
            wrapped(self.warnings, "Warning: "),
            "No faults found.",
        )

    def _repr_html_(self) -> str:
        if not (self.layout and isinstance(self._model, IndividualModel)):
            return f"<pre>{html.escape(repr(self))}</pre>"
        text = html.escape(repr(self).replace(f"{self.layout}\n\n", ""))
        image = layout.layout_image(self._model)
        about = "The habitat, the detectors and the animals' moves"
        return f'<pre>{text}</pre><img src="{image}" alt="{about}" style="max-width:42rem">'
