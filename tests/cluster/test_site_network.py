"""Workers find the driver, or say why they cannot. No host here has a default route."""

import os
import re
import stat
import sys
import time

import pytest

from tests.support.site import NODES, SCRIPT, output
from tests.support.studies import wait_for

HOSTS = ("login", *NODES)


def second_network(site, hosts, name, prefix):
    """Each host gets an interface that leads nowhere."""
    for number, host in enumerate(hosts, 1):
        site.root(host, f"ip link add {name} type veth peer name stub; ip link set stub up")
        site.root(host, f"ip address add {prefix}.{number}/24 dev {name}; ip link set {name} up")


@pytest.mark.slow
def test_nodes_that_take_no_connections_still_give_results(site, undisturbed):
    site.firewall(*NODES)
    site.prepare().run(timeout=120)
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_the_default_route_is_on_a_network_that_the_nodes_do_not_share(site, undisturbed):
    second_network(site, ["login"], "public", "192.0.2")
    site.admin("ip route add default via 192.0.2.254")
    site.prepare().run()
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_each_nodes_name_resolves_to_loopback(site, undisturbed):
    for node in NODES:
        hosts = site.folder / node / "hosts"
        hosts.write_text(re.sub(rf"\S+ {node}", f"127.0.1.1 {node}", hosts.read_text()))
    site.prepare().submit()
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_only_some_nodes_have_the_profiles_interface(site, undisturbed):
    second_network(site, ["login", "node1"], "ib0", "198.51.100")
    site.prepare(interface="ib0", jobs=3).hold()
    with site.start() as driver:
        site.wait_for_log("3 workers")
        site.release()
        assert driver.wait(120) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_ipv6_serves_where_ipv4_does_not(site, undisturbed):
    for number, host in enumerate(HOSTS, 1):
        site.root(host, f"ip address add fd00::{number}/64 dev eth0 nodad")
    site.firewall("login")
    site.admin("nft insert rule inet f i meta nfproto ipv6 accept")
    site.prepare().run()
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_where_no_address_answers_the_message_names_them(site):
    site.firewall("login")
    said = site.prepare(jobs=3).run(status=1).stderr
    assert re.search(r"node\d cannot reach the driver on login", said), said
    assert re.search(r"tls://10\.77\.0\.254:\d+: no answer", said) and "ibfu-sweep submit" in said
    said = site.prepare(jobs=3, host="127.0.0.1").run(status=1).stderr
    assert "Connection refused" in said and "Remove `host`" in said
    assert not site.jobs()


@pytest.mark.site
def test_a_node_that_cannot_reach_the_driver_is_avoided(site, undisturbed):
    site.admin("nft add table ip f; nft add chain ip f i '{ type filter hook input priority 0; }'")
    site.admin("nft add rule ip f i ip saddr 10.77.0.1 tcp dport != 6817 'tcp flags == syn' reject")
    site.prepare(jobs=1).run()
    site.finishes_as(undisturbed)
    assert "node1 cannot reach" in (site.out / "logs" / "workers.log").read_text()


@pytest.mark.site
@pytest.mark.parametrize("fault", ["cut", "crash"])
def test_a_workers_node_is_cut_off_for_two_minutes_or_crashes(site, undisturbed, fault):
    with site.prepare().under_way() as driver:
        job, node = site.workers(2).popitem()
        site.do(fault, node)
        if fault == "cut":
            time.sleep(120)
        site.release()
        site.do({"cut": "mend", "crash": "boot"}[fault], node)
        assert driver.wait(240) == 0
    site.finishes_as(undisturbed)
    assert f"Lost a worker: job {job} on {node}" in site.log


@pytest.mark.site
def test_spare_workers_go_and_a_second_user_is_refused(site):
    with site.prepare("best.b = [0.8, 0.9, 1, 1.55]", jobs=3).start() as driver:
        site.hold_after(3)
        wait_for(lambda: len(site.jobs()) == 1, "one worker to be left")
        link = site.out / ".link"
        modes = {stat.S_IMODE(path.stat().st_mode) for path in link.iterdir()}
        assert (stat.S_IMODE(link.stat().st_mode), modes) == (0o700, {0o600})

        listed = "\n".join(site.root(host, "ss -Hltnp") for host in HOSTS)
        ports = re.findall(r"(\S+):(\d+) +\S+ +users:\(\(\"python", listed)
        assert len(ports) == 3  # the scheduler's two, and the worker's: none is HTTP
        knock = (
            "import socket, ssl, sys\ntls = ssl.create_default_context()\n"
            "tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE\n"
            "plain = socket.create_connection(sys.argv[1:], 30)\n"
            "try: tls.wrap_socket(plain, suppress_ragged_eofs=False).recv(1)\n"
            "except (ssl.SSLError, ConnectionError): print('refused')"
        )
        for port in ports:
            stranger = os.environ | {"MULTI_SLURM_USER": "user2"}
            said = output(
                SCRIPT, "login", site.folder, sys.executable, "-c", knock, *port, env=stranger
            )
            assert said == "refused"
        (site.study / "mended").touch()
        site.release()
        assert driver.wait(60) == 0
