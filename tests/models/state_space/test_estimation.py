import numpy as np
import pytest
from scipy import optimize

from intermittent_engine.core.errors import InputError
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.registry import parse_model
from intermittent_engine.models.selection import CANDIDATES, fit_all
from tests.support import catalogue_of
from tests.twins import EXAMPLES, run, spec, twin_of

LUMPY = [0, 0, 3, 0, None, 1, 0, 0, 14, 2, 0, 1, 0, None, 0, 5, 1, 0, 0, 2, 9, 7, 0, 4, 6, 0, 8]


def random_series(count, seed=0):
    rng = np.random.default_rng(seed)
    scales = rng.lognormal(0, 1.5, count)
    return [rng.poisson(rng.gamma(0.7, scale, rng.integers(1, 60))) for scale in scales]


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_likelihood_matches_its_twin(name):
    fit = parse_model(spec(name, EXAMPLES[name])).fit(catalogue_of(LUMPY))
    assert fit.estimates.loglik[0] == pytest.approx(run(twin_of(name, EXAMPLES[name]), LUMPY)[0])


@pytest.mark.parametrize("name", EXAMPLES)
def test_scipy_cannot_improve_on_the_optimum(name):
    model, history = parse_model(name), catalogue_of(LUMPY)
    estimates = model.fit(history).estimates
    found = {key: estimates.parameters[key][0] for key in EXAMPLES[name]}
    assert estimates.loglik[0] == pytest.approx(run(twin_of(name, found), LUMPY)[0])

    def loss(point):
        try:
            nearby = parse_model(spec(name, dict(zip(found, point, strict=True))))
        except InputError:
            return np.inf
        return -nearby.fit(history).estimates.loglik[0]

    options = {"maxfev": 120}
    polished = optimize.minimize(loss, [*found.values()], method="Nelder-Mead", options=options)
    assert -polished.fun < estimates.loglik[0] + 0.02  # The search stops just short of some limits.


@pytest.mark.parametrize("name", EXAMPLES)
def test_parameters_are_recovered_from_simulated_series(name):
    truth, length = dict(EXAMPLES[name]), 400
    if name.endswith("undamped") or name == "croston-ml":  # Keeps paths clear of the trap at zero.
        truth["level"] = 60
    if name == "hurdle-undamped":
        truth["alpha"] = 0.04
    origin = catalogue_of([50, 50] if "discount" in truth else [None])
    paths = parse_model(spec(name, truth)).fit(origin).sample_paths(length, Sampling(paths=600))[0]
    found = parse_model(name).fit(catalogue_of(*paths)).estimates.parameters
    first_values = {"level", "probability"} if name.endswith("-damped") else set()
    for key in truth.keys() - first_values:  # A damped model soon forgets where it started.
        assert np.nanmedian(found[key]) == pytest.approx(truth[key], rel=0.12), key


@pytest.mark.parametrize("name", [*EXAMPLES, "aic"])
def test_a_fit_does_not_depend_on_other_series(name):
    catalogue, model = catalogue_of(*random_series(90)), parse_model(name)
    rows = np.array([77, 3, 41, 12])
    whole, part = model.fit(catalogue), model.fit(catalogue.take(rows))
    np.testing.assert_array_equal(whole.estimates.loglik[rows], part.estimates.loglik)
    sampling, spans = Sampling(paths=500), np.arange(180).reshape(90, 2) % 5
    among, alone = whole.predict(3, spans, sampling), part.predict(3, spans[rows], sampling)
    for batch, other, width in zip(among, alone, (3, 2), strict=True):
        chosen = batch.take((rows[:, None] * width + np.arange(width)).ravel())
        np.testing.assert_equal(chosen.flattened(), other.flattened())
        np.testing.assert_array_equal(chosen.mean, other.mean)


@pytest.mark.parametrize(
    ("name", "key"), [(name, key) for name in EXAMPLES for key in EXAMPLES[name]]
)
def test_one_parameter_is_held_and_the_rest_estimated(name, key):
    history, value = catalogue_of(LUMPY), EXAMPLES[name][key]
    held = parse_model(spec(name, {key: value})).fit(history).estimates
    found = {each: held.parameters[each][0] for each in EXAMPLES[name]}
    assert found[key] == value
    assert held.parameter_count[0] == len(found) - 1
    assert held.loglik[0] == pytest.approx(run(twin_of(name, found), LUMPY)[0])
    assert held.loglik[0] >= run(twin_of(name, EXAMPLES[name]), LUMPY)[0] - 1e-9


def test_more_starts_never_lose_and_sometimes_gain():
    history = catalogue_of(*random_series(200))
    one, many = (parse_model(f"poisson-damped:starts={n}").fit(history) for n in (1, 8))
    gain = many.estimates.loglik - one.estimates.loglik
    assert gain.min() == 0
    assert gain.max() > 0.1


@pytest.mark.parametrize("kind", ["negbin-static", "negbin-damped", "negbin-restricted-undamped"])
def test_an_underdispersed_series_becomes_poisson(kind):
    history = catalogue_of([2, 3, 2, 2, 3, 2, 3, 3, 2, 2])
    estimates = parse_model(kind).fit(history).estimates
    poisson = parse_model("poisson-" + kind.split("-")[-1]).fit(history).estimates
    assert estimates.status[0] == "fitted as Poisson: b above 99"
    assert estimates.loglik[0] == poisson.loglik[0]


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_selection_takes_the_lowest_criterion(criterion):
    history = catalogue_of(*(each for each in random_series(150) if len(each) > 8 and each.any()))
    *candidates, chosen = fit_all([*map(parse_model, (*CANDIDATES, criterion))], history)
    counts = [fit.estimates.parameter_count[0] for fit in candidates]
    assert counts == [1, 2, 2, 2, 3, 3, 4, 5, 6]
    penalty = 2 if criterion == "aic" else np.log(history.lengths)
    values = [k * penalty - 2 * f.estimates.loglik for k, f in zip(counts, candidates, strict=True)]
    assert chosen.estimates.fitted_model.to_list() == [CANDIDATES[i] for i in np.argmin(values, 0)]
    assert getattr(chosen.estimates, criterion) == pytest.approx(np.min(values, axis=0))


def test_series_that_cannot_be_fitted_fall_back_and_say_why():
    history = catalogue_of(LUMPY, [0] * 9, [1, 3], [None, None], [])
    fit = parse_model("negbin-undamped").fit(history)
    reasons = ["ok", "no demand observed", "too few periods", *["no observed period"] * 2]
    assert [status.split(": ")[-1] for status in fit.estimates.status] == reasons
    means = fit.predict(1, np.zeros((5, 0), int), Sampling()).periods.mean
    assert means[1:] == pytest.approx([0.001, 2, 0.001, 0.001])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("negbin-undampd", "Did you mean 'negbin-undamped'"),
        ("poisson-undamped:alpha=2", "alpha must be a number from 0 to 1"),
        ("poisson-undamped:alpha=nan", "alpha must be"),
        ("poisson-undamped:alfa=0.2", "Did you mean 'alpha'"),
        ("poisson-undamped:alpha", "alpha=NUMBER"),
        ("poisson-undamped:alpha=0.1,alpha=0.2", "twice"),
        ("poisson-damped:alpha=0.6,phi=0.6", "phi . alpha must be below 1"),
        ("hurdle-static:level=0.2,probability=0.5", "level cannot be below probability"),
        ("zeros:alpha=0.1", "takes no parameters"),
    ],
)
def test_a_bad_model_is_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        parse_model(text)
