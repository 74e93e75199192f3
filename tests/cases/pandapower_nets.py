"""Small pandapower nets."""

import runpy

import pandapower as pp
from pandapower.topology import unsupplied_buses

from tests.oracles import DATA

NETS = runpy.run_path(str(DATA / "faults" / "grids" / "pandapower_nets.py"))
LIMITS = runpy.run_path(str(DATA / "faults" / "limits" / "pandapower_nets.py"))
CABLE_MVA = 3**0.5 * 20 * 0.421
THREE_WINDING = "63/25/38 MVA 110/20/10 kV"


def with_losses_at_the_star():
    net = NETS["ring"]()
    pp.create_transformer3w(net, 2, *pp.create_buses(net, 2, [20, 10]), THREE_WINDING, tap_pos=3)
    net.trafo3w["i0_percent"] = 2.0
    pp.set_user_pf_options(net, trafo3w_losses="star")
    return net


def awkward():
    """Taps on every side, open ends, equipment out of service, ZIP loads and gaps in the index."""
    net = NETS["ring"]()
    for index, kv in (17, 20), (9, 10), (30, 20), (31, 20), (32, 20), (40, 110), (41, 110):
        pp.create_bus(net, kv, index=index, in_service=index != 40, name=f"B{index}")
    pp.create_transformer3w(net, 2, 17, 9, THREE_WINDING, tap_pos=3)
    for open_at in 9, 2:
        unit = pp.create_transformer3w(net, 2, 17, 9, THREE_WINDING, tap_pos=2)
        pp.create_switch(net, open_at, unit, "t3", closed=False)
    net.trafo3w["tap_side"] = "mv"
    net.trafo3w["shift_lv_degree"] = 150.0
    for _ in range(2):
        unit = pp.create_transformer(net, 1, 30, "25 MVA 110/20 kV", tap_pos=-2, parallel=2)
    pp.create_switch(net, 1, unit, "t", closed=False)
    pp.create_switch(net, 31, 30, "b")
    pp.create_switch(net, 31, 32, "b", z_ohm=0.1)
    cable = "N2XS(FL)2Y 1x120 RM/35 64/110 kV"
    pp.create_line(net, 30, 31, 1, cable)
    pp.create_switch(net, 3, pp.create_line(net, 1, 3, 9, cable), "l", closed=False)
    pp.create_line(net, 40, 3, 9, cable)
    pp.create_line(net, 0, 3, 9, cable, in_service=False)
    net.line["g_us_per_km"] = 0.5
    pp.create_impedance(net, 3, 41, 0.01, 0.1, 50, gf_pu=0.01, bf_pu=0.02, gt_pu=0, bt_pu=0.05)
    pp.create_load(net, 9, 5, 2, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=50)
    pp.create_load(net, 32, 8, 2, scaling=0.5)
    pp.create_load(net, 40, 8, 2)
    pp.create_sgens(net, [9, 17, 31, 41, 0], 2, 0.5, in_service=[True, False, True, True, True])
    pp.create_gens(net, [41, 17], 4, 1.01, min_q_mvar=0, max_q_mvar=0, in_service=[True, False])
    pp.create_storage(net, 17, 1, 10)
    for bus in 9, 31, 41:
        pp.create_storage(net, bus, -0.5, 10, q_mvar=0.2)
    pp.create_shunt(net, 17, -2, 0.1, vn_kv=21, step=2, max_step=3)
    pp.create_xward(net, 2, 1, 1, 1, 1, 1, 20, 1.0)
    net.ext_grid["va_degree"] = 10.0
    return net


def load_lost_by_each_line(net):
    """The MW of loads and charging storage that pandapower finds unsupplied, by closed line."""
    before, lost = unsupplied_buses(net), {}
    for row, line in enumerate(net.line.index):
        is_open = ((net.switch.et == "l") & (net.switch.element == line) & ~net.switch.closed).any()
        if net.line.in_service[line] and not is_open:
            net.line.loc[line, "in_service"] = net.line.parallel[line] > 1
            dark = unsupplied_buses(net) - before
            lost[row] = sum(
                (table.p_mw * table.scaling * table.in_service)[table.bus.isin(dark)].clip(0).sum()
                for table in (net.load, net.storage)
            )
            net.line.loc[line, "in_service"] = True
    return lost
