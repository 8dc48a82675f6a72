"""The public data sets that are tables with covariates: where they are, and how they are read."""

import csv
import io
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

_GITHUB = "https://raw.githubusercontent.com/"
_ERGAST = f"{_GITHUB}vankesteren/f1model/bc1117450d818e63a2e4f69e6c2b9dca022ca24e/dat/f1db_csv/"
_PLACKETT_LUCE = f"{_GITHUB}hturner/PlackettLuce/"


class PublicTable(NamedTuple):
    """One data set.

    Attributes:
        file: Its name in a local folder, where it may also be in gzip.
        sha256: That of the file.
        parts: The address and SHA-256 of each download, if the file is made from several.
        options: The arguments of `read`.
    """

    file: str
    url: str
    sha256: str
    options: Mapping[str, Any]
    credit: str
    parts: tuple[tuple[str, str], ...] = ()


TABLES = {
    "f1_2014_2021": PublicTable(
        file="f1_2014_2021.csv",
        url=_ERGAST,
        sha256="d2de31c64e3ea6934a417f7466cd344b1bef466be3e2a41fb2b46d3bdd54e3b1",
        options={
            "layout": "long",
            "columns": ["race", "driver", "finish"],
            "incomplete": "subsets",
        },
        credit="The Ergast database, through vankesteren/f1model. CC BY 4.0.",
        parts=(
            ("results.csv", "6ec2e3da8a7157e38cebf9a6ed76efe99c55ba557f0b7b82584ae0d08891d125"),
            ("races.csv", "5881e2a407069a1a0d03d766a799bcb3773b7b3d417fecd71f2ff9048587356a"),
            ("drivers.csv", "a4c90d77dcf5f9ce2917e32797b9ffa09a55c0d45a33845cd0ca30687ed82e24"),
            (
                "constructors.csv",
                "fdef62d3d891c99eb06bd6a0a9af2aa678e794c16b6cf7721b862832c902ca48",
            ),
        ),
    ),
    "llmfao": PublicTable(
        file="llmfao.csv",
        url=f"{_GITHUB}dustalov/evalica/2ebe79e3a191875aa0c4cc295c7f1c192e24214b/llmfao.csv",
        sha256="106564a4bf06f047a4662979384313c22d9b4ca901e780f9e8419f8e5581adb1",
        options={"layout": "pairs", "columns": ["left", "right", "winner"]},
        credit="The crowd workers of LLMFAO, through dustalov/evalica.",
    ),
    "football": PublicTable(
        file="international_football.csv",
        url=(
            f"{_GITHUB}martj42/international_results/"
            "65d212aac5deec5157071dcf6e9b05fce0223c84/results.csv"
        ),
        sha256="100afa17b2258ffcc0e9ef9612e374c5349e2b9390ec450b72147d4643c42070",
        options={
            "layout": "pairs",
            "columns": ["home_team", "away_team"],
            "scores": ["home_score", "away_score"],
            "best": "high",
        },
        credit="martj42/international_results. CC0.",
    ),
    "beans": PublicTable(
        file="beans.rda",
        url=f"{_PLACKETT_LUCE}f2dd29993a682b8d527bb3b8e33056adddef54a8/data/beans.rda",
        sha256="bdf799913727b3d0e75c5a4276f77fe8e0abdc9605707c7755ccb04e33ef9b6c",
        options={"local": ["var_a", "var_b", "var_c"]},
        credit="van Etten and others (2019), through the R package PlackettLuce.",
    ),
    "salad": PublicTable(
        file="salad.rda",
        url=f"{_PLACKETT_LUCE}56a8686857985f8b1d9bb85fa11ace5f9b84ac72/data/salad.rda",
        sha256="1bb609f043ec66ef77599d6fa2fcefc6afcd17a728d4b4b2e3dde30460a0a6a9",
        options={},
        credit="Critchlow and Fligner (1991), through the R package PlackettLuce.",
    ),
}

# The acids in dressings A to D, which the file lacks (Critchlow and Fligner, 1991).
SALAD_ACIDS = {"acetic": [0.5, 0.5, 1.0, 0.0], "gluconic": [0.0, 10.0, 0.0, 10.0]}


def join_formula_1(results: bytes, races: bytes, drivers: bytes, constructors: bytes) -> bytes:
    """The races of 2014 to 2021 in long form, as CSV, from four tables of the Ergast database.

    A start from the pit lane, which has the grid position 0, counts as last on the grid.
    """

    def rows(table: bytes) -> list[dict[str, str]]:
        return list(csv.DictReader(io.StringIO(table.decode())))

    rounds = {row["raceId"]: (int(row["year"]), int(row["round"])) for row in rows(races)}
    driver = {row["driverId"]: row["driverRef"] for row in rows(drivers)}
    team = {row["constructorId"]: row["constructorRef"] for row in rows(constructors)}
    starts = [row for row in rows(results) if 2014 <= rounds[row["raceId"]][0] <= 2021]
    starts.sort(key=lambda row: (rounds[row["raceId"]], int(row["positionOrder"])))
    field = Counter(row["raceId"] for row in starts)
    lines = ["race,season,driver,team,grid,finish\n"]
    for row in starts:
        season, number = rounds[row["raceId"]]
        grid = int(row["grid"]) or field[row["raceId"]]
        names = f"{driver[row['driverId']]},{team[row['constructorId']]}"
        lines.append(f"{season}-R{number:02},{season},{names},{grid},{row['positionOrder']}\n")
    return "".join(lines).encode()
