"""The sections of a RAW file, and their fields as far as a power flow needs them.

Sections and fields have mostly the names that RAWX gives them. A dash is a field that is not read.
"""

OLDEST, NEWEST = 29, 36

# The first and last revision that have each section at this place.
_ORDER = (
    ("bus", OLDEST, NEWEST),
    ("load", OLDEST, NEWEST),
    ("fixshunt", 31, NEWEST),
    ("droop", 36, NEWEST),
    ("generator", OLDEST, NEWEST),
    ("ratingset", 36, NEWEST),
    ("acline", OLDEST, NEWEST),
    ("sysswd", 34, NEWEST),
    ("transformer", OLDEST, NEWEST),
    ("area", OLDEST, NEWEST),
    ("twotermdc", OLDEST, NEWEST),
    ("vscdc", OLDEST, NEWEST),
    ("swshunt", OLDEST, 30),
    ("impcor", OLDEST, NEWEST),
    ("ntermdc", OLDEST, NEWEST),
    ("msline", OLDEST, NEWEST),
    ("zone", OLDEST, NEWEST),
    ("iatransfer", OLDEST, NEWEST),
    ("owner", OLDEST, NEWEST),
    ("facts", OLDEST, NEWEST),
    ("swshunt", 31, NEWEST),
    ("gne", 32, NEWEST),
    ("indmach", 33, NEWEST),
    ("loadtype", 36, NEWEST),
    ("interface", 36, NEWEST),
    ("interfaceelement", 36, NEWEST),
    ("sub", 34, NEWEST),
)

SPOKEN = {
    "acline": "branch",
    "caseid": "case identification",
    "fixshunt": "fixed shunt",
    "facts": "FACTS",
    "gne": "GNE",
    "iatransfer": "inter-area transfer",
    "impcor": "impedance correction",
    "indmach": "induction machine",
    "msline": "multi-section line",
    "ntermdc": "multi-terminal DC",
    "ntermdcbus": "multi-terminal DC",
    "ntermdcconv": "multi-terminal DC",
    "ntermdclink": "multi-terminal DC",
    "ratingset": "rating set",
    "sub": "substation",
    "subswd": "substation",
    "subterm": "substation",
    "swshunt": "switched shunt",
    "sysswd": "switching device",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC",
}

_NINE_RATINGS = " ".join(f"rate{n}" for n in range(4, 13))
_NINE_WINDING_RATINGS = " ".join(f"wdg#rate{n}" for n in range(4, 13))
_DUMMIES = " ".join(f"dum{n}" for n in range(1, 10))
_WINDING = "windv# nomv# ang# wdg#rate1 wdg#rate2 wdg#rate3"
_TAP = "rma# rmi# vma# vmi# ntp# tab# cr# cx#"
_BLOCKS = " ".join(f"n{block} b{block}" for block in range(1, 9))
_SWITCHABLE_BLOCKS = " ".join(f"s{block} n{block} b{block}" for block in range(1, 9))
_BRIDGE = "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn#"
_VSC = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# - - - maxq# minq# vsreg#"
_INDUCTION = "- bc mbase ratekv pcode pset - - - - - ra xa xm r1 x1 r2 x2 x3"
_MACHINE = "mbase zr zx rt xt gtap stat rmpct pt pb"
_MACHINE_END = "- - - - - - - - wmod wpf"

# For each line of a record, its fields from a revision on. A # stands for a winding or a terminal.
_LINES = {
    "caseid": {OLDEST: "ic sbase rev xfrrat nxfrat basfrq"},
    "bus": {
        OLDEST: "ibus name baskv ide gl bl area zone vm va owner",
        31: "ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo",
    },
    "load": {OLDEST: "ibus loadid stat - - pl ql ip iq yp yq - - - dgenp dgenq dgenm"},
    "fixshunt": {OLDEST: "ibus shntid stat gl bl"},
    "droop": {OLDEST: "name stat"},
    "generator": {
        OLDEST: f"ibus machid pg qg qt qb vs ireg {_MACHINE} {_MACHINE_END}",
        35: f"ibus machid pg qg qt qb vs ireg - {_MACHINE} baslod {_MACHINE_END}",
    },
    "ratingset": {OLDEST: f"rsetnam - rate1 rate2 rate3 {_NINE_RATINGS}"},
    "acline": {
        OLDEST: "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 gi bi gj bj stat",
        34: f"ibus jbus ckt rpu xpu bpu - rate1 rate2 rate3 {_NINE_RATINGS} gi bi gj bj stat",
    },
    "sysswd": {
        OLDEST: f"ibus jbus ckt xpu rate1 rate2 rate3 {_NINE_RATINGS} stat",
        36: "ibus jbus ckt xpu rsetnam stat",
    },
    "transformer": {
        OLDEST: "ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat - - - - - - - - - zcod"
    },
    "impedances": {OLDEST: "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1"},
    "winding": {
        OLDEST: f"{_WINDING} cod# cont# {_TAP}",
        34: f"{_WINDING} {_NINE_WINDING_RATINGS} cod# cont# {_TAP}",
        35: f"{_WINDING} {_NINE_WINDING_RATINGS} cod# cont# - {_TAP}",
    },
    "twotermdc": {OLDEST: "name mdc rdc setvl vschd - rcomp"},
    "bridge": {OLDEST: f"{_BRIDGE} - - - - - xcap#", 35: f"{_BRIDGE} - - - - - - xcap#"},
    "vscdc": {OLDEST: "name mdc rdc"},
    "vsc": {OLDEST: f"{_VSC} rmpct#", 35: f"{_VSC} - rmpct#"},
    "impcor": {OLDEST: "itable tap refact imfact"},
    "ntermdc": {OLDEST: "name nconv ndcbs ndcln mdc vconv - vconvn"},
    "ntermdcconv": {OLDEST: "name ib n angmx angmn rc xc ebas tr tap tpmx tpmn - setvl"},
    "ntermdcbus": {OLDEST: "name idc ib - - - idc2"},
    "ntermdclink": {OLDEST: "name idc jdc - rdc", 31: "name idc jdc - - rdc"},
    "msline": {OLDEST: f"ibus jbus mslid {_DUMMIES}", 31: f"ibus jbus mslid - {_DUMMIES}"},
    "facts": {OLDEST: "name ibus jbus mode pdes qdes vset shmx - - - - - - rmpct - - - - fcreg"},
    "swshunt": {
        OLDEST: f"ibus modsw vswhi vswlo swreg - binit {_BLOCKS}",
        30: f"ibus modsw vswhi vswlo swreg rmpct - binit {_BLOCKS}",
        32: f"ibus modsw adjm stat vswhi vswlo swreg rmpct - binit {_BLOCKS}",
        35: f"ibus - modsw adjm stat vswhi vswlo swreg - rmpct - binit {_SWITCHABLE_BLOCKS}",
    },
    "gne": {OLDEST: "name stat"},
    "indmach": {
        OLDEST: f"ibus - stat - - - - - {_INDUCTION}",
        36: f"ibus - stat - - - - - - {_INDUCTION}",
    },
    "subswd": {OLDEST: "isub inode jnode - - - stat"},
    "subterm": {OLDEST: "isub ibus inode"},
}


BUS_FIELDS = {
    **dict.fromkeys(("load", "fixshunt", "indmach"), ("ibus",)),
    **dict.fromkeys(("acline", "sysswd"), ("ibus", "jbus")),
    "generator": ("ibus", "ireg"),
    "transformer": ("ibus", "jbus", "kbus", "cont1", "cont2", "cont3"),
    "twotermdc": ("ipr", "ipi"),
    "vscdc": ("ibus1", "ibus2", "vsreg1", "vsreg2"),
    "ntermdc": ("vconv", "vconvn"),
    **dict.fromkeys(("ntermdcconv", "ntermdcbus"), ("ib",)),
    "facts": ("ibus", "jbus", "fcreg"),
    "msline": ("ibus", "jbus", *_DUMMIES.split()),
    "swshunt": ("ibus", "swreg"),
}
"""Where a bus may be given by its name and base voltage in quotes, in place of its number."""


def sections(revision: int) -> list[str]:
    return [name for name, first, last in _ORDER if first <= revision <= last]


def field_names(line: str, revision: int) -> str:
    """Empty for a section that a power flow does not need."""
    by_revision = _LINES.get(line, {OLDEST: ""})
    return by_revision[max(first for first in by_revision if first <= revision)]
