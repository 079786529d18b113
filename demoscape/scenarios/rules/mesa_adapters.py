"""What Mesa's batch runner and its visualisation need of a model, in Mesa 3.3 to 3.5."""

import inspect
from typing import Any

import mesa
from mesa.space import ContinuousSpace

from demoscape.ibm.rules.population import RulePopulation


class AnimalSpace(ContinuousSpace):
    """The landscape's rectangle, for drawing. It reads the animals' centres when it is asked."""

    def __init__(self, model: mesa.Model, population: RulePopulation) -> None:
        land = population.community.landscape
        rows, columns = land.number.shape
        right, top = land.left + columns * land.width, land.bottom + rows * land.height
        super().__init__(right, top, False, land.left, land.bottom)
        self._model, self._population = model, population

    def _refresh(self) -> list[Any]:
        animals = [one for one in self._population.behaviour.agents() if one.present]
        for one in animals:
            one.pos = one.x, one.y
        # This also keeps alive the objects that stand for the items of arrays.
        self._agent_to_index = dict.fromkeys(animals)
        self._invalidate_agent_cache()
        return animals

    @property
    def agents(self) -> Any:
        return mesa.agent.AgentSet(self._refresh(), random=self._model.random)

    def get_neighbors(self, pos: Any, radius: float, include_center: bool = True) -> list[Any]:
        return super().get_neighbors(pos, radius, include_center) if self._refresh() else []


class _WithoutSeed(dict[str, inspect.Parameter]):
    def __contains__(self, name: object) -> bool:
        return name != "seed" and super().__contains__(name)


class _BatchSignature(inspect.Signature):
    """Mesa 3.5's `batch_run` asks whether `seed` is among a model's arguments. If so, it writes
    its own `rng`, which is None by default, over the user's seeds. If not, it passes `rng`."""

    @property
    def parameters(self) -> Any:
        return _WithoutSeed(super().parameters)


class _ClassSignature:
    """For the class, and for subclasses that keep its `__init__`."""

    def __init__(self, kind: type) -> None:
        self.init = kind.__init__  # type: ignore[misc]
        self.signature = _BatchSignature(list(inspect.signature(kind).parameters.values()))

    def __get__(self, instance: Any, owner: Any) -> inspect.Signature | None:
        return self.signature if owner.__init__ is self.init else None


def adapt_signatures(kind: Any) -> None:
    """Mesa reads them to decide how to make a model. The arguments themselves do not change."""
    kind.__signature__ = _ClassSignature(kind)
    # Mesa 3.3's SolaraViz takes any other name after ** for an argument that is missing.
    *named, rest = inspect.signature(kind.__init__).parameters.values()
    kind.__init__.__signature__ = inspect.Signature([*named, rest.replace(name="kwargs")])
