"""What the scheduler knows of a move."""

from abc import ABC, abstractmethod

from demoscape.model.individuals.latent.state import Chain, Target


class Move(ABC):
    """A Markov transition that leaves the posterior invariant.

    Its proposals adapt while `chain.gain` is above 0. It accepts and rejects by way of
    `metropolis`, which keeps the counts that the scheduler reports.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """As run.json lists it."""

    @abstractmethod
    def apply(self, target: Target, chain: Chain) -> None: ...
