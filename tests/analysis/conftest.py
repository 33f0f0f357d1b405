import pytest
from bluesky.plans import count

from bluesky_symbayes.plans import measure_atom_number
from bluesky_symbayes.storage import attach, browse_catalog, catalog_address, open_catalog
from tests.plans.bench import MODEL, Bench, engine

AWKWARD = (
    '=1+1 <script>document.title = "ran"</script><img src=x onerror="document.title=1">\x1b[2J'
)


@pytest.fixture(scope="package")
def catalog(tmp_path_factory):
    """Scan ids 1 to 4 are repeats, 5 has more atoms, 6 failed, and 7 is another plan's."""
    catalog, (RE, _) = open_catalog(tmp_path_factory.mktemp("month")), engine()

    def measure(bench, sample, **options):
        RE(measure_atom_number(*bench, model=MODEL, shots=12, md={"sample": sample}, **options))

    with attach(RE, catalog):
        for seed, strategy in enumerate(["adaptive", "adaptive", "detuned", "detuned"]):
            measure(Bench(seed), "a", strategy=strategy)
        measure(Bench(4, atoms=650, photons=55), AWKWARD)
        failing = Bench(5)
        failing.before_exposure = lambda number: 1 / (5 - number)
        with pytest.raises(ZeroDivisionError):
            measure(failing, "b")
        RE(count([Bench().counter]))
    return catalog


@pytest.fixture(scope="package")
def folder(catalog):
    """The same runs, read without Tiled's server, which is several times quicker."""
    return browse_catalog(catalog_address(catalog))
