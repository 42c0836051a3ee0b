"""Data sets with one row a case."""

from importlib.resources import files

import pandas as pd


def holzinger_swineford() -> pd.DataFrame:
    """Nine mental ability tests of 301 pupils in grades 7 and 8 of two schools.

    `x1` to `x3` are visual tests, `x4` to `x6` verbal tests and `x7` to `x9` speeded tests. The other
    columns are `id`, `sex`, `ageyr` and `agemo` (age in years and months), `school` (Pasteur or
    Grant-White) and `grade` (missing for one pupil).

    Credit: Holzinger, K. J. and Swineford, F. (1939), A study in factor analysis: the stability of a
    bi-factor solution, Supplementary Educational Monographs 48, University of Chicago. The figures are the
    rescaled scores that lavaan distributes as HolzingerSwineford1939.

    Returns:
        One row a pupil.

    Examples:
        >>> ss.datasets.holzinger_swineford()[["school", "x1", "x2"]].head(2).round(2)
            school    x1    x2
        0  Pasteur  3.33  7.75
        1  Pasteur  5.33  5.25
    """
    return _read("holzinger_swineford.csv")


def political_democracy() -> pd.DataFrame:
    """Industrialization and political democracy in 75 developing countries.

    `y1` to `y4` rate democracy in 1960 (free press, free opposition, fair elections, an effective
    legislature), and `y5` to `y8` do the same for 1965. `x1` to `x3` measure industrialization in 1960
    (product, energy use, and the share of labour in industry).

    Credit: Bollen, K. A. (1989), Structural Equations with Latent Variables, Wiley. The figures are those
    that lavaan distributes as PoliticalDemocracy.

    Returns:
        One row a country.

    Examples:
        >>> ss.datasets.political_democracy().shape
        (75, 11)
    """
    return _read("political_democracy.csv")


def _read(name: str) -> pd.DataFrame:
    with files("semsyntax.datasets").joinpath(name).open("rb") as file:
        return pd.read_csv(file)
