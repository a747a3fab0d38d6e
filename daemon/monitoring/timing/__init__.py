"""From sensors with their own clocks and rates to packets on the structure's grid."""
