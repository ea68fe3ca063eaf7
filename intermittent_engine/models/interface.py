"""A user's own model: the classes to extend, its name, and plug-ins. This imports nothing heavy."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from intermittent_engine.core.errors import InputError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from numpy.random import Generator
    from numpy.typing import ArrayLike

    from intermittent_engine.core.catalogue import Catalogue
    from intermittent_engine.distributions.counts import Distributions
GROUP = "intermittent_engine.models"  # Of plug-ins. None is imported until it is named.


class Fit:
    """What a model knows about some series. Define `predict`, `sample_paths` or both."""

    def predict(self, horizon: int) -> "Distributions":
        """The distribution of each of the next `horizon` periods, for each series.

        The rows are the periods of the first series, then those of the second, and so on: pass
        arrays of shape (series, horizon) to a constructor of `Distributions`. Without this method,
        they are the frequencies of the sample paths.
        """
        raise NotImplementedError

    def sample_paths(self, series: int, horizon: int, paths: int, rng: "Generator") -> "ArrayLike":
        """Future demand of one series, in whole numbers, with shape (paths, horizon).

        `series` is its row in the history. Draw from `rng` alone, so that results can be repeated.
        Without this method, totals and paths treat the periods as independent.
        """
        raise NotImplementedError

    def update(self, history: "Catalogue") -> "Fit":
        """The fit for the same series, whose history has grown by one period.

        It is called on a copy, so it may change `self` and return it. Without this method, the
        model is fitted again.
        """
        raise NotImplementedError


class Model(ABC):
    """A way to forecast, for `models=[MyModel()]` or the entry points `intermittent_engine.models`.

    Attributes:
        name: Its `model` value in the tables. The class's name, unless it is set.
        uses_covariates: Whether it reads `history.covariates`, so that their future values must
            be known.
        max_paths: The most sample paths that it is asked for, to work out a distribution.
    """

    name: str = ""
    uses_covariates: bool = False
    max_paths: int = 10_000

    @abstractmethod
    def fit(self, history: "Catalogue") -> Fit:
        """Fit some of the catalogue's series, each of which has at least one observed period.

        `history.window(start, stop)` is their demand, with a row a series and NaN where it is
        missing, and `history.calendar.periods` the number of periods seen. A series' forecast
        should not depend on which others come with it.

        It is called for many parts of the catalogue, from several threads, and each time on a
        shallow copy. So it may set attributes, but must not change an object that the model holds.
        """


class InstanceName(str):
    """A name like any other in `config.models`, which also carries the model that it stands for."""

    model: Model

    @classmethod
    def of(cls, model: Model) -> Self:
        written = model.name or type(model).__name__
        if not isinstance(written, str) or not written.strip():
            raise InputError(f"The name of {type(model).__name__} must be text, not {written!r}.")
        name = cls(written)
        name.model = model
        return name


def name_of(given: object) -> str:
    """The name for an entry of `models=`."""
    if isinstance(given, str):
        return given
    if isinstance(given, Model):
        return InstanceName.of(given)
    if isinstance(given, type) and issubclass(given, Model):
        raise InputError(f"Give an instance of the model, as in models=[{given.__name__}()].")
    raise InputError(
        f"A model is a name or an instance of intermittent_engine.Model, not {given!r:.60}."
    )


def distinct(names: list[str]) -> tuple[str, ...]:
    """Each name once. Two different models cannot share one."""
    models: dict[str, Model | None] = {}
    for name in names:
        model = name.model if isinstance(name, InstanceName) else None
        if models.setdefault(name, model) is not model:
            raise InputError(f"Two models are named {name!r}. Give each a `name` of its own.")
    return tuple(models)


def installed() -> dict[str, list["EntryPoint"]]:
    """The entry points by name, in lower case. Several packages may claim one."""
    from importlib.metadata import distributions, entry_points  # Too slow an import for --help.

    found: dict[str, list[EntryPoint]] = {}
    # Every job asks, and to parse all the packages' entry points takes as long as a small one.
    if not any(GROUP in (each.read_text("entry_points.txt") or "") for each in distributions()):
        return found
    for entry in sorted(entry_points(group=GROUP), key=origin):
        found.setdefault(entry.name.lower(), []).append(entry)
    return dict(sorted(found.items()))


def origin(entry: "EntryPoint") -> str:
    return f"{entry.value} of the package {entry.dist.name}" if entry.dist else entry.value


def shadowed(entry: "EntryPoint") -> str:
    return (
        f"The plug-in {origin(entry)} is ignored, as {entry.name!r} is a built-in model. "
        "Rename its entry point."
    )


def model_class(entries: list["EntryPoint"]) -> type[Model]:
    """The class behind the entry points of one name."""
    entry = entries[0]
    if len(entries) > 1:
        raise InputError(
            f"The model {entry.name!r} is offered twice: by {origin(entry)} and by "
            f"{origin(entries[1])}. Uninstall one, or rename its entry point."
        )
    try:
        loaded = entry.load()
    except Exception as error:  # Whatever another package raises while it is imported.
        raise InputError(
            f"The model {entry.name!r} cannot be loaded from {origin(entry)}: {error!r}. "
            "Repair or reinstall that package."
        ) from error
    if not (isinstance(loaded, type) and issubclass(loaded, Model)):
        raise InputError(
            f"The model {entry.name!r} points to {origin(entry)}, which must be a subclass of "
            "intermittent_engine.Model."
        )
    return loaded


def create(entries: list["EntryPoint"], settings: dict[str, str]) -> Model:
    """The model, with the settings of `NAME:key=value` as the keywords of its class."""
    kind = model_class(entries)
    try:
        return kind(**{key: _typed(written) for key, written in settings.items()})
    except (TypeError, ValueError) as error:
        raise InputError(f"The model {entries[0].name!r} cannot be created: {error}") from error


def _typed(written: str) -> int | float | str:
    for number in int, float:
        with suppress(ValueError):
            return number(written)
    return written
