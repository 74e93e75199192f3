"""Screen every outage, then watch the worst one swing. Writes line_trip.png."""

import math

import kuramoto_plugin as kp
import simulator

table = kp.contingencies("case39", ac=True)
connected = table[table.converged & ~table.islanded]
worst = connected.max_angle.argmax()
outage, angle = connected.outages[worst], math.degrees(connected.max_angle[worst])
print(f"Without branch {outage.branches[0] + 1}, the AC table gives {angle:.2f}°.")

check = simulator.validate("case39", outage=outage, inertia_constant=5)
print(f"The run settles at {math.degrees(check.max_angle):.2f}°. Confirmed: {check.confirmed}")
print(
    f"On the way it peaks at {math.degrees(check.peak_angle):.2f}°, after {check.peak_time:.2f} s."
)
check.figure().savefig("line_trip.png")
