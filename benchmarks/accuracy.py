"""Deviation of the estimator from a brute-force grid."""

import sys

import pandas as pd

from tests.inference.dense_grid import CASES, LIMITS


def main():
    table = pd.DataFrame(
        {
            # The worse of feeding the exposures one by one and all at once.
            name: pd.DataFrame([case.deviations(), case.deviations(at_once=True)]).max(skipna=False)
            for name, case in CASES.items()
        }
    ).T[list(LIMITS)]
    print("Deviation in %: the estimate's in posterior widths, the rest relative.\n")
    print((100 * table).to_string(float_format="{:.4f}".format, na_rep="-"), end="\n\n")
    for key, limit in LIMITS.items():
        print(f"worst {key}: {table[key].max():.4%} ({table[key].idxmax()}); limit {limit:.1%}")
    return int(any(table[key].max() > limit for key, limit in LIMITS.items()))


if __name__ == "__main__":
    sys.exit(main())
