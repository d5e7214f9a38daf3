"""The paper's claims, each with our figure and the test that decides whether it holds."""

from typing import NamedTuple

from tests.experiments.summary import RIVALS, clipped_mean, number


class Claim(NamedTuple):
    paper: str
    ours: str
    criterion: str
    holds: bool


def ours(values):
    return values.sel(algorithm="wpca", drop=True)


def rivals(values):
    return values.sel(algorithm=RIVALS)


def trio(values, digits=3):
    """Weighted PCA, HMF and EMPCA, in that order."""
    return " / ".join(number(values.sel(algorithm=name), digits) for name in ("wpca", *RIVALS))


def count(cases):
    return f"{int(cases.sum())} of {cases.size}"


def about_the_fit(results):
    noise, gaps = (clipped_mean(results[name]["chi2_fit"]) for name in ("noise", "gaps"))
    gap = (ours(noise) - rivals(noise)).max()
    yield Claim(
        "With nothing hidden, the methods' χ²_fit differ by about 1e−6",
        f"at most {number(gap, 2)}",
        "under 1e−5",
        gap < 1e-5,
    )
    excess = (ours(gaps) - rivals(gaps)).drop_sel(n_bad=0)
    yield Claim(
        "With gaps, weighted PCA's χ²_fit is higher, by about 1e−3",
        f"by {number(excess.min(), 2)} to {number(excess.max(), 2)}",
        "above 0, under 1e−2",
        excess.min() > 0 and excess.max() < 1e-2,
    )
    first = clipped_mean(results["grid"]["chi2_first"])
    ratio = ours(first) / rivals(first).min("algorithm")
    yield Claim(
        "Fitting with the first of the five components alone, it is never worse",
        f"best or within 0.1% in {count(ratio < 1.001)} cells; "
        f"at worst {ratio.max().item() - 1:.1%} higher",
        "in every cell",
        (ratio < 1.001).all(),
    )
    cases = {"clean": "With no noise and no gaps", "single": "Asked for one component"}
    for name, case in cases.items():
        angle = results["agreement"][name]
        text = f"{case}, the three methods give the same vectors"
        yield Claim(text, f"{number(angle, 2)}° apart", "under 0.01°", angle < 0.01)


def about_the_gaps(results):
    chi2 = clipped_mean(results["grid"]["chi2_test"])
    best = ours(chi2) <= rivals(chi2).min("algorithm")
    yield Claim(
        "Weighted PCA has the lowest χ²_test over the map as a whole",
        f"lowest of the three in {count(best)} cells",
        "in most cells",
        best.mean() > 0.5,
    )
    growth = (chi2.isel(n_bad=-1) / chi2.isel(n_bad=0)).median("sigma_in")
    yield Claim(
        "Its χ²_test suffers less from the gap than the rivals' do",
        f"from the shortest gap to the longest, a median factor of {trio(growth, 2)}",
        "less than both",
        ours(growth) < rivals(growth).min(),
    )
    peak = chi2.max(["sigma_in", "n_bad"])
    yield Claim(
        "EMPCA breaks down beyond N_bad = 40, reaching 3e9; HMF reaches 0.372",
        f"the maps peak at {trio(peak, 2)}",
        "EMPCA's is 100 times ours",
        peak.sel(algorithm="empca") > 100 * ours(peak),
    )
    angle = results["halves"]["angle"].isel(component=0)
    yield Claim(
        "With missing data, only weighted PCA finds the same first component in two halves",
        f"{trio(angle, 2)} degrees apart, on simulated quasars",
        "ours alone under 10°",
        ours(angle) < 10 <= rivals(angle).min(),
    )
    seconds = results["timing"]["seconds"]
    factor = rivals(seconds).min() / ours(seconds)
    yield Claim(
        "On 10,000 spectra it takes 3 s against the rivals' 140 s, 47 times less",
        f"{trio(seconds, 2)} s, {number(factor, 2)} times less",
        "at least 10 times",
        factor >= 10,
    )


def about_real_quasars(results):
    table = results["extrapolation"].sel(file="lines")
    fit = table["chi2_fit"]
    yield Claim(
        "χ²_fit is 0.107 / 0.088 / 0.094",
        trio(fit),
        "the same order",
        fit.sel(algorithm="hmf") < fit.sel(algorithm="empca") < ours(fit),
    )
    figures = {
        "chi2_test": "χ²_test is 1.064 / 2e5 / 8e12",
        "median_chi2_test": "Its median over spectra is 1.021 / 1.789 / 8e4",
        "share_above_5": "The share of spectra with χ²_test ≥ 5 is 0.014 / 0.33 / 0.81",
    }
    for name, text in figures.items():
        values = table[name]
        ordered = ours(values) < values.sel(algorithm="hmf") < values.sel(algorithm="empca")
        yield Claim(text, trio(values), "the same order", ordered)
    beaten = rivals(table["beaten"])
    yield Claim(
        "Weighted PCA beats HMF on 68% of spectra, and EMPCA on 90%",
        " and ".join(f"{share:.0%}" for share in beaten.values),
        "most, for both",
        (beaten > 0.5).all(),
    )
    unseen = results["unseen"]["chi2"]
    five, ten = unseen.sel(used=5), unseen.sel(used=10)
    wins = ours(five) < rivals(five).min("algorithm")
    yield Claim(
        "Five of ten components fit unseen spectra best: 0.309 / 0.316 / 0.372",
        f"median {trio(five.median('split'))}; lowest in {count(wins)} splits",
        "in most splits",
        wins.mean() > 0.5,
    )
    losses = ours(ten) > rivals(ten).max("algorithm")
    yield Claim(
        "With all ten, both rivals fit the unseen spectra better",
        f"median {trio(ten.median('split'))}; both better in {count(losses)} splits",
        "in most splits",
        losses.mean() > 0.5,
    )
