import numpy as np

from structwatch.adapters.payloads.packets import Packet
from structwatch.daemon.monitoring.timing.clock import Clock
from structwatch.daemon.monitoring.timing.packet_clocks import PacketClocks


def test_shared_clocks_say_what_a_clock_for_each_channel_would():
    random = np.random.default_rng(0)
    shared, apart = PacketClocks(sample_rate_hz=8), {}
    for second in range(200):
        names = ["abc", "cba", "ab", "bcd", ""][random.integers(min(1 + second // 20, 5))]
        t, received_at = 2e9 + second, 2e9 + 1.0001 * second + random.uniform(1, 1.01)
        shared.observe(Packet(t, dict.fromkeys(names, np.zeros(8))), received_at)
        for name in names:
            apart.setdefault(name, Clock()).observe(t, t + 7 / 8, 1 / 8, received_at)
    assert shared.status() == {name: clock.status() for name, clock in apart.items()}
    assert len(set(shared.status().values())) == 4
