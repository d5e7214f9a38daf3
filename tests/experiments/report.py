"""The tables of docs/validation.md."""

from itertools import chain

from tests.experiments import claims
from tests.experiments.summary import clipped_mean, markdown, name_of, number


def tables(results):
    """Markdown by name. Those on real quasars are left out if their results are."""
    simulated = chain(claims.about_the_fit(results), claims.about_the_gaps(results))
    found = {"simulated claims": verdicts(simulated), "gap lengths": gap_lengths(results["gaps"])}
    if "extrapolation" in results:
        found["real claims"] = verdicts(claims.about_real_quasars(results))
        for name in results["extrapolation"]["file"].values:
            found[f"quasar-{name}"] = papers_table(results["extrapolation"].sel(file=name))
    return found


def verdicts(found):
    rows = [(c.paper, c.ours, c.criterion, "yes" if c.holds else "**no**") for c in found]
    return markdown(["The paper", "Here", "Criterion", "Reproduced"], rows)


def gap_lengths(gaps):
    """⟨χ²_test⟩ × 1000, and in brackets the sets that did not converge."""
    gaps = gaps.drop_sel(n_bad=0)
    chi2, short = 1000 * clipped_mean(gaps["chi2_test"]), (~gaps["converged"]).sum("set")

    def cells(name):
        pairs = zip(chi2.sel(algorithm=name).values, short.sel(algorithm=name).values, strict=True)
        return [number(value) + (f" ({count})" if count else "") for value, count in pairs]

    rows = [[name_of(name), *cells(name)] for name in gaps["algorithm"].values]
    return markdown(["N_bad", *gaps["n_bad"].values], rows)


def papers_table(table):
    columns = ("chi2_fit", "chi2_test", "median_chi2_test", "share_above_5")
    rows = []
    for name in table["algorithm"].values:
        row = table.sel(algorithm=name)
        settled = "yes" if row["converged"] else "no"
        rows.append([name_of(name), *(number(row[column]) for column in columns), settled])
    return markdown(["Method", "χ²_fit", "χ²_test", "Median", "Share ≥ 5", "Converged"], rows)
