"""Small EPC files of the three buses in ``raw_text``, laid out as PSLF writes them."""

A, B, C, NO_BUS = '1 "ALDER " 230.0', '2 "BIRCH " 115.0', '3 "CEDAR " 20.0', '0 " " 0.0'
OWNERS = "1 1.0" + " 0 0.0" * 7


def line(start, end, section=1, data="1 0.01 0.1 0 0"):
    return f'{start} {end} "1 " {section} " " : {data}'


def shunt(bus, identifier, end, susceptance):
    return f'{bus} "{identifier} " {end} "1 " 1 " " : 1 1 1 0.0 {susceptance}'


def machine(bus, identifier, regulated, mw):
    return f'{bus} "{identifier}" " " : 1 {regulated} 1 1 1 1 {mw} 500 0 0 90 -90 100'


def transformer(start, end, tertiary=NO_BUS, *, z, kv, taps):
    """Of 50 MVA, with a shift of 5° and a magnetizing admittance."""
    return (
        f'{start} {end} "T " " " : 1 1 {NO_BUS} 0 {NO_BUS} {tertiary} 1 1 50 {z} /\n'
        f"{kv} 5.0 0.001 -0.002 50 0 0 0 0 1.5 0.5 1.5 0.5 0 {taps} 400101 391231 0 1 0 0 0 0 /\n"
        f"{OWNERS} 0 /\n30 40 0 0 40 0 0 30 0 0"
    )


def epc(**records):
    records = {
        "bus": f"{A} : 0 1.0 1.0 0 1 1\n{B} : 2 1.0 1.0 0 1 1\n{C} : 1 1.01 1.0 0 1 1",
        "branch": f"{line(A, B)}\n{line(B, C)}",
        "generator": machine(A, "G", A, 0),
        "load": f'{C} "1 " " " : 1 40 10 0 0 0 0',
    } | records
    sections = [
        f"{name.replace('_', ' ')} data [ 1] id st\n{text}" for name, text in records.items()
    ]
    head = "# Version 19\ntitle\nbus data of a test\n!\nsolution parameters\nsbase 100.0 base\n!"
    return "\n".join([head, *sections, "end\n"])


EVERYTHING = epc(
    generator=f"{machine(A, 'G', A, 0)}\n{machine(B, 'R', C, 5)}",
    load=f'{C} "1 " " " : 1 40 10 8 3 6 2\n{C} "2 " " " : 0 500 0',
    shunt=shunt(C, "b", NO_BUS, 0.1),
    svd=f'{C} "1 " " " : 1 0 {C} 1 1 0.0 0.15',
    dc_converter=f'{B} 1 "DC" 86 "1 " " " : 1 1 0 4 1 {NO_BUS} 1 1 400101 391231 /\n100 120 12 5',
)
