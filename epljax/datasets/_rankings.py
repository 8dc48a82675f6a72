"""Where the paper's data and the PrefLib files are published, with their checksums and items."""

from typing import NamedTuple

PAPER_URL = (
    "https://raw.githubusercontent.com/srjresearch/ExtendedPL/"
    "5471f670f004f997dbb0f58a0f4885489b269b41/Data/"
)

PAPER_SHA256 = {
    "song": "6dbcb29966da8e1a273387dde79c9ccd1772a16ae600ba324dc8d5966d45a24d",
    "f1": "8788955ed73452e5bf29599e08ff5aad8a6041bd7ab08f9cadf51dc357010ebd",
    "synthetic_K5_n20": "3997fa7b9dfd8bd4db9e2b506bbd1730230b21200c83272b0b23ab2ca7a2b20a",
    "synthetic_K5_n50": "dcb55f2897a77019d30e8c5c2b622e953941c097a325df4b714f9f998093c503",
    "synthetic_K5_n200": "ad554f84a74862da3ec7513176e34f21d2810c038a4dc34235889672d42990c1",
    "synthetic_K5_n500": "cdbab6ad0545161d86d813577c5563a455b0b9d23dfbd2ebdd02877394c919a7",
    "synthetic_K5_n1000": "fa8c21af2985d2f8a4925c122ce71ae648a2543c12d05f2bc085492f3bff3d22",
    "synthetic_K10_n20": "0090944bd707868b185d9ede96074147949522db02c32c582f10add54deb4006",
    "synthetic_K10_n50": "a568d927aba69dc1aeba39232dbc232b852a2b67957cf003cd8bbdb35dc79484",
    "synthetic_K10_n200": "e8c2d6902f9656628268817cab789bd054e3161f535a8bd5a72c8592e9f72e51",
    "synthetic_K10_n500": "7201c20ed958f076af59212e51a67663303b466187d1df0b7029ffa55b8f0dab",
    "synthetic_K10_n1000": "7df45a0bb9005574142f74c1154976a4bf97a000273a55da9614eb22785f8fa2",
    "synthetic_K15_n20": "5affa3d88eb915fe6c22cd340e2e3a37ed824b8d3b204fe9c276ea6f884fb776",
    "synthetic_K15_n50": "80188c984f3a0d7c85b25b84caa0372c525ccd3ddd0dd977f6f56c777ab18909",
    "synthetic_K15_n200": "1a53461f1159767bb8d6097b2a29c9c4a4eba1ee6c074b21e36a68b3d0e581d1",
    "synthetic_K15_n500": "eb2154a265053d4af00fd56675cd959d5ebbe7895c8ea93d105a0f6d00c4c89b",
    "synthetic_K15_n1000": "b73105c8e858001a3c7d0ac045c8713f41ad3f9c839c029cca177fa4f300f6a4",
    "synthetic_K20_n20": "b487b8628c4773ff548c278562b8c2cc018f9a9e34d8555ac4201fe866d28786",
    "synthetic_K20_n50": "2358e2243d39d11901edaf99af38f7cd4ed3288f09ea5d3611946d4364a02ee0",
    "synthetic_K20_n200": "3c7db163165158505fc74559f14cb9a593db207ac424b87dac81cb8b348730c4",
    "synthetic_K20_n500": "3586f2c576da50fb3ceb7e9ae7c19109dd3549f7eb044c3e01b49bf6fb6e3f17",
    "synthetic_K20_n1000": "d94feb6f58c7c93847ef6a4209d09f5deff82027d6fa37d9e1d42aa27bc04dbc",
}

PAPER_ITEMS = {
    "song": ("Score", "Instrument", "Solo", "Benediction", "Suit"),
    "f1": (
        "Stoffel Vandoorne",
        "Daniel Ricciardo",
        "Sebastian Vettel",
        "Kimi Räikkönen",
        "Romain Grosjean",
        "Marcus Ericsson",
        "Pierre Gasly",
        "Sergio Perez",
        "Fernando Alonso",
        "Charles Leclerc",
        "Lance Stroll",
        "Kevin Magnussen",
        "Nico Hülkenberg",
        "Brendon Hartley",
        "Esteban Ocon",
        "Max Verstappen",
        "Sergey Sirotkin",
        "Lewis Hamilton",
        "Carlos Sainz Jr",
        "Valtteri Bottas",
    ),
}


class PrefLibFile(NamedTuple):
    """A PrefLib file. Copies differ in header and row order, so the rankings are hashed too."""

    file: str
    url: str
    sha256: str
    rankings_sha256: str
    items: tuple[str, ...]
    credit: str


PREFLIB_FILES = {
    "dublin_west": PrefLibFile(
        file="dublin_west.soi",
        url=(
            "https://raw.githubusercontent.com/fleverest/PrefLib-Data/"
            "6476aa23212a0e784017babf97192b6b5e463592/"
            "datasets/00001%20-%20irish/00001-00000002.soi"
        ),
        sha256="44732e5d9029ab7230284cb07fd83bef6e097e85a34e32ad487b4413a2641462",
        rankings_sha256="3c6f871cfcc41a05f84c8d4ead6e641673c9169fc813e72a1dab26c74b18ebb9",
        items=(
            "Bonnie (GP)",
            "Burton (Lab)",
            "Doherty Ryan (FF)",
            "Higgins (SP)",
            "Lenihan (FF)",
            "McDonald (SF)",
            "Morrissey (PD)",
            "Smyth (CSP)",
            "Terry (FG)",
        ),
        credit=(
            "The 2002 Irish general election, from the Dublin County Returning Officer, through "
            "PrefLib (Mattei and Walsh, 2013) and OpenSTV (O'Neill, 2013)."
        ),
    ),
    "sushi": PrefLibFile(
        file="sushi.soc",
        url=(
            "https://raw.githubusercontent.com/hturner/PlackettLuce/"
            "f2dd29993a682b8d527bb3b8e33056adddef54a8/inst/extdata/sushi.soc"
        ),
        sha256="21dfffb9e30a868749da6b3eb06ce1f08205e2198869ccd7d772af1e186f3479",
        rankings_sha256="93caf57a6a392569ee4373f67abd0cb99d1fd97926515ab752207e104de165e6",
        # The file's header is out by one, and makes egg the favourite. These are the names that
        # the same 5,000 rankings have in the R package BayesMallows.
        items=(
            "sea eel",
            "tuna",
            "squid",
            "sea urchin",
            "salmon roe",
            "egg",
            "fatty tuna",
            "tuna roll",
            "cucumber roll",
            "shrimp",
        ),
        credit=(
            "Kamishima (2003), through PrefLib and the R package PlackettLuce. For research; "
            "not to be redistributed without the owner's permission."
        ),
    ),
}
