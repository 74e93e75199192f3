"""Screen every outage, then watch the worst one happen. Writes line_trip.png."""

import math

import kuramoto_plugin as kp
import simulator

table = kp.contingencies("case39")
connected = table[~table.islanded]
worst = connected.max_angle.argmax()
(branch,) = connected.outages[worst].branches
angle = math.degrees(connected.max_angle[worst])
print(f"Without branch {branch + 1}, the screen gives {angle:.2f}°.")

check = simulator.validate("case39", events=[simulator.Trip(branch, time=1.0)])
print(f"The run settles at {math.degrees(check.max_angle):.2f}°. Confirmed: {check.confirmed}")
check.figure().savefig("line_trip.png")
