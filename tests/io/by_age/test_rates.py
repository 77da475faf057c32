"""The samples are invented, in the layouts that the agencies use."""

import math

import numpy as np
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")


HMD = """Utopia, Death rates (period 5x5), \tLast modified: 15 Mar 2023;  Methods Protocol: v6 (2017)

  Year          Age             Female            Male           Total
1950-1954         0           0.020000        0.030000        0.025000
1950-1954       1-4           0.001000        0.002000        0.001500
1950-1954      5-99           0.050000        0.060000        0.055000
1950-1954      100+                  .               .               .
1955-1959         0           0.010000        0.020000        0.015000
1955-1959       1-4           0.000500        0.001000        0.000750
1955-1959      5-99           0.040000        0.050000        0.045000
1955-1959      100+           0.500000               .        0.500000
"""
HFD = """Utopia, Period fertility rates by calendar year and age (Lexis squares, age in completed years (ACY))
Last modified: 27/06/2022
Year    Age        ASFR
2019     12-    0.00004
2019     13     0.10000
2019     14+    0.00001
"""
UN = """LocID,ISO3_code,Location,Variant,Time,MidPeriod,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx,lx,Lx,ex
1,UTO,"Utopia, Rep. of",Medium,2020,2020.5,1,Male,0,0,1,0.03,0.029,100000,97500,60
1,UTO,"Utopia, Rep. of",Medium,2020,2020.5,1,Male,1-4,1,4,0.002,0.008,97100,387000,61
1,UTO,"Utopia, Rep. of",Medium,2020,2020.5,1,Male,5+,5,-1,0.06,1,96300,1605000,17
1,UTO,"Utopia, Rep. of",Medium,2020,2020.5,2,Female,0,0,1,0.02,0.019,100000,98500,62
1,UTO,"Utopia, Rep. of",Medium,2020,2020.5,2,Female,1-4,1,4,0.001,0.004,98100,391000,63
1,UTO,"Utopia, Rep. of",Medium,2020,2020.5,2,Female,5+,5,-1,0.05,1,97700,1954000,20
"""
# The chances of dying, and the survivors, under the rates 0.02, 0.001 and 0.05 from the ages 0, 1 and 5.
Q0, Q1 = -math.expm1(-0.02), -math.expm1(-0.004)
L1, L5 = math.exp(-0.02), math.exp(-0.024)
DEATH = {
    "mortality database": (HMD, {"year": 1950, "sex": "female"}),
    "a year within a range": (HMD, {"year": 1953, "column": "Female"}),
    "a range by its label": (HMD, {"year": "1950-1954", "sex": "F"}),
    "united nations": (UN, {"country": "utopia, rep. of", "year": 2020, "sex": "women"}),
    "a column per sex": ("age,mx_female,mx_male / 0,0.02,0.03 / 1,0.001,0.002 / 5,0.05,0.06", {"sex": "female"}),
    "years across": ("Age,2018,2019 / 0,0.03,0.02 / 1-4,0.002,0.001 / 5+,0.06,0.05", {"year": 2019}),
    "a year as the column": ("Age,2018,2019 / 0,0.03,0.02 / 1-4,0.002,0.001 / 5+,0.06,0.05", {"column": "2019"}),
    "years across, from R": (",X2018,X2019 / 0,0.03,0.02 / 1,0.002,0.001 / 5,0.06,0.05", {"year": 2019}),
    "ages across": ("country,year,0,1-4,5+ / A,2019,0.02,0.001,0.05 / B,2019,0.1,0.1,0.1", {"country": "A"}),
    "words": ("Age group,Death rate / Under 1 year,0.02 / 1 to 4 years,0.001 / 5 and over,0.05 / All ages,0.01", {}),
    "eurostat codes": ("age,mx / Y_LT1,0.02 / Y1-4,0.001 / Y_GE5,0.05", {}),
    "out of order": ("age,mx / 5,0.05 / 0,0.02 / 1,0.001", {}),
    "a country written once": ("country,age,mx / A,0,0.02 / ,1,0.001 / ,5,0.05 / B,0,0.1 / ,1,0.1", {"country": "A"}),
    "a country spelt two ways": ("country,age,mx / d\u2019Or,0,0.02 / D'OR,1,0.001 / d'Or,5,0.05", {"country": "d'Or"}),
    "no header": ("0,0.02 / 1,0.001 / 5,0.05", {}),
    "per thousand in the header": ("age,deaths per 1000 / 0,20 / 1,1 / 5,50", {}),
    "per 100,000 in the title": ("Death rates per 100,000 / age,rate / 0,2000 / 1,100 / 5,5000", {}),
    "per thousand in a row of units": ("age,mx / years,per 1000 / 0,20 / 1,1 / 5,50", {}),
    "per thousand in a column": ("age,unit,mx / 0,per 1000,20 / 1,per 1000,1 / 5,per 1000,50", {}),
    "per thousand as an option": ("age,mx / 0,20 / 1,1 / 5,50", {"per": 1000}),
    "qx": (f"x,n,nqx,ex / 0,1,{Q0},60 / 1,4,{Q1},60 / 5,,1,20", {}),
    "1000 qx": (f"age,1000qx,ex / 0,{1000 * Q0},60 / 1,{1000 * Q1},60 / 5,1000,20", {}),
    "qx in per cent": (f"age,qx (%),ex / 0,{100 * Q0},60 / 1,{100 * Q1},60 / 5,100,20", {}),
    "px": (f"age,px,ex / 0,{1 - Q0},60 / 1,{1 - Q1},60 / 5,0,20", {}),
    "lx and Lx": (f"age,l(x),L(x) / 0,1,0.99 / 1,{L1},3.9 / 5+,{L5},{20 * L5}", {}),
    "lx, to the end": (f"AGE,LX / 0,1000 / 1,{1000 * L1} / 5,{1000 * L5} / 15,{1000 * L5 * math.exp(-0.5)}", {}),
    "two rows of header": (
        "Table 3. Life table for females / "
        ",Probability of dying between ages x and x + n,Number surviving to age x,Expectation of life at age x / "
        f"Age (years),qx,lx,ex / 0\u20131,{Q0},100000,60 / 1\u20135,{Q1},98020,60 / 5 and over,1,97629,20 / "
        "SOURCE: invented.",
        {},
    ),
    "the sex above the header": (
        f",Male,,Female, / Age,qx,ex,qx,ex / 0,0.5,1,{Q0},60 / 1,0.5,1,{Q1},60 / 5,1,1,1,20",
        {"sex": "female", "column": "qx"},
    ),
    "the sex beside the age": (
        f"Exact age,Male,,Female, / ,Death probability,Life expectancy,Death probability,Life expectancy / "
        f"0,0.5,1,{Q0},60 / 1,0.5,1,{Q1},60 / 5,1,1,1,20",
        {"sex": "female"},
    ),
    "an indicator column": (
        f"indicator,age,value / qx,0,{Q0} / qx,1,{Q1} / qx,5,{-math.expm1(-0.5)} / qx,15,1 / ex,0,60",
        {"indicator": "qx"},
    ),
}


@pytest.mark.parametrize("layout", DEATH)
def test_death_rates(layout, saved):
    rows, options = DEATH[layout]
    rates = mk.read_rates(saved(rows), **options)
    np.testing.assert_allclose(rates([0, 0.9, 1, 4.9, 5, 200]), [0.02, 0.02, 0.001, 0.001, 0.05, 0.05], rtol=1e-9)


def test_person_years_give_the_rate_that_made_them(saved):
    ages = np.arange(0, 50, 5)
    lived = -1e5 * np.diff(np.append(np.exp(-0.01 * ages), 0)) / 0.01
    rates = mk.read_rates(saved("x,nLx / " + " / ".join(f"{a},{b}" for a, b in zip(ages, lived, strict=True))))
    np.testing.assert_allclose(rates([1, 12, 33, 80]), 0.01, rtol=5e-3)


@pytest.mark.parametrize(
    ("rows", "options", "ages"),
    [
        (HFD, {}, [12, 13, 14, 15]),
        ("age,asfr / 15,0.00004 / 20,0.1 / 25,0.00001", {}, [15, 20, 25, 30]),
        ("age,ASFR (per 1000) / <20,0.04 / 20-29,100 / 30-49,0.01", {}, [10, 20, 30, 50]),
        (
            "age,PASFR,ASFR / 15,0.04,0.000082 / 20,99.95,0.205 / 25,0.01,0.0000205",
            {"sex_ratio": 1.05},
            [15, 20, 25, 30],
        ),
        ("age,rate / 15,0.00004 / 30,0.1 / 45,0.00001", {}, [15, 30, 45, 60]),
    ],
)
def test_fertility_stops_after_its_last_group(rows, options, ages, saved):
    rates = mk.read_rates(saved(rows), **options)
    assert rates.ages.tolist() == ages
    np.testing.assert_allclose(rates.rates, [0.00004, 0.1, 0.00001])


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (HMD, {"sex": "male"}, r'"Year" \(1950-1954, 1955-1959\). Choose, as in year='),
        (HMD, {"year": 1950}, "several columns.*Female, Male, Total"),
        (HMD, {"year": 1970, "sex": "male"}, "It holds: 1950-1954, 1955-1959"),
        (HMD, {"yaer": 1950}, "no column 'yaer'"),
        (UN, {}, r'"Sex" \(Male, Female\)'),
        ("country,age,mx / A,0,0.1 / B,0,0.2", {}, r'"country" \(A, B\)'),
        ("age,asfr / 15,12 / 20,45 / 25,80", {}, "per thousand. Pass per=1000"),
        ("age,mx / 0,3.1 / 1,0.2 / 5,0.1", {}, "per thousand"),
        ("age,mx / 0,0.9 / 5,0.1 / 20,0.3 / 40,1.2 / 60,5", {}, "per thousand"),
        ("age,qx / 0,3.1 / 1,0.8 / 5,0.5", {}, "per thousand"),
        ("Rates per 1000 / age,mx / 0,0.003 / 1,0.0002", {}, "looks too small"),
        ("age,mx / 0,0.1 / 1,. / 5,0.2", {}, 'row 3, column "mx"'),
        ("age,mx / 0,0.1 / 1,-0.1", {}, "row 3.*negative"),
        ("age,2018,2019 / 0,0.1,0.1 / 1,0.1,o.2", {"year": 2019}, 'row 3, column "2019"'),
        ("age,mx / 0,0.1 / 04-Jan,0.1", {}, "row 3.*turned it into a date"),
        ("age,mx / 0-4,0.1 / 10-14,0.1", {}, "row 3.*does not start where"),
        ("age,mx / 0,0.1 / 0,0.1", {}, "row 3.*an earlier row"),
        ("age,lx / 0,1000 / 1,900 / 2,950", {}, "row 4.*cannot increase"),
        ("age,asfr / 15,0.1 / 20,0.1", {"sex_ratio": 105}, "Give 1.05"),
        ("stage,mx / 1,0.1", {}, "no column of ages"),
    ],
)
def test_refusals(rows, options, cause, saved):
    with pytest.raises(mk.ModelError, match=cause):
        mk.read_rates(saved(rows), **options)


def test_high_rates_can_be_vouched_for(saved):
    assert mk.read_rates(saved("age,fertility / 5,3 / 15,4"), per=1).rates.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [("age,mx / 15,0.001 / 20,0.002", "starts at age 15"), ("age,mx / 0,0.01 / 5,0.001 / 10,.", "missing from here")],
)
def test_death_rates_that_leave_ages_out_bring_a_warning(rows, doubt, saved):
    with pytest.warns(UserWarning, match=doubt):
        mk.read_rates(saved(rows))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("age,population / 0-4,1200 / 5-9,1100 / 10+,900 / Total,3200", {}),
        ("Age,M,F / 0-4,1,1200 / 5-9,1,1100 / 10+,1,900", {"sex": "female"}),
        ("AgeGrp,PopMale,PopFemale,PopTotal / 0-4,1,1200,2 / 5-9,1,1100,2 / 10+,1,900,2", {"sex": "female"}),
        ("sex,Total,0-4,5-9,10+ / f,3200,1200,1100,900 / m,3,1,1,1", {"sex": "female"}),
        (
            "Utopia, Population size /  / Year Age Female Male / 1959- 0-4 1 1 / 1959- 5-9 1 1 / 1959- 10+ 1 1 / "
            "1959+ 0-4 1200 1 / 1959+ 5-9 1100 1 / 1959+ 10+ 900 1",
            {"year": 1959, "column": "female"},
        ),
    ],
)
def test_populations(rows, options, saved):
    counts = mk.read_population(saved(rows), **options)
    assert (counts.ages.tolist(), counts.counts.tolist()) == ([0, 5, 10, 15], [1200, 1100, 900])
