"""Small RAW files, written from the format's own order of sections."""

FROM_31 = "bus load shunt gen branch transformer area dc vsc table mtdc line zone transfer owner"
SECTIONS = {33: f"{FROM_31} facts switched gne motor".split()}
SECTIONS[35] = [*SECTIONS[33][:5], "switch", *SECTIONS[33][5:], "substation"]

BUSES = "1,'ALDER',230,3\n2,'BIRCH',115,1\n3,'CEDAR',20,1"
SWING = "1,'G',0,0,999,-999,1.0"
LINES = "1,2,'1',0.01,0.1\n2,3,'1',0.01,0.1"


def raw(revision=33, stamp="", **records):
    """Three buses in a row, unless ``records`` replaces a section."""
    records = {"bus": BUSES, "gen": SWING, "branch": LINES} | records
    parts = [f"0, 100, {revision} / {stamp}", "", ""]
    for section in SECTIONS[revision]:
        parts += [*filter(None, [records.pop(section, "")]), f"0 / end of {section}"]
    assert not records
    return "\n".join([*parts, "Q", ""])


def substation(*statuses):
    """Bus 2 as a ring of three nodes, two of which hold its lines."""
    nodes = [f"{n},'N{n}',2,1" for n in (1, 2, 3)]
    ring = [f"{n},{n % 3 + 1},'1','',2,{on},1,1e-4" for n, on in enumerate(statuses, 1)]
    terminals = ["2,1,'B',1,'1'", "2,2,'B',3,'1'"]
    return "\n".join(["7,'YARD',0,0,0.1", *nodes, "0", *ring, "0", *terminals, "0"])


MOTOR = "3,'1',1,1,2,1,1,1,1,1,10,20,1,10"
DETAILED = raw(35, switch="1,3,'@1',1e-3", motor=MOTOR, substation=substation(0, 1, 1))
EVERYTHING = raw(
    bus="1,'ALDER',230,3\n2,'BIRCH',115,2\n3,'CEDAR',20,1\n4,'DAMSON',115,1",
    load="3,'1',1,1,1,20,5,4,1,3,-2\n4,'1',1,1,1,60,10",
    shunt="4,'1',1,0,10",
    gen=f"{SWING}\n2,'W',10,0,50,-50,1.01,4,100,0,1,0,0,1,1,100,50,0,1,1,0,1,0,1,0,1,2,0.5",
    branch="2,4,'A',0.01,0.1,0.02,90,99,0,0,-0.1,0,-0.1,1",
    transformer="1,2,3,'T',2,3,2,5e4,0.002,2,'BANK',1\n2e5,0.1,200,1e5,0.1,50,1e5,0.15,50\n"
    "235,230,0,200,0,0,1,0,1.1,0.9,1.1,0.9,33,1\n115,115\n20,20",
    dc="'LCC',1,5,20,250\n1,1,20,10,0,10,230,0.9\n4,1,20,15,0,10,115,1.8",
    vsc="'VSC',1,1\n1,1,2,200,1,50,0.1,60\n4,2,2,10,0.98,50,0.1,60",
    table="1,0.9,0.95,1.1,1.05",
    mtdc="'MT',2,2,1,1,4\n1,1,20,10,0,5,230,0.9,1,1.5,0.5,0,5\n4,1,20,15,0,5,115,1.8,1,1.5,0.5,0,250\n"
    "1,1\n2,4\n1,2,'1',1,10",
    facts="'STATCOM',3,0,1,0,0,1.0,30",
    switched="4,1,0,1,1.05,0.95,0,100,'',5",
)
