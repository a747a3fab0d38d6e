"""What no schema can see: that the manifests agree with each other, the image and the daemon."""

import re
from pathlib import Path

import typer
import yaml

from structwatch.daemon.cli import app
from structwatch.daemon.config import load_config
from structwatch.daemon.sharding.shards import Shard

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def manifest(name):
    return yaml.safe_load((DEPLOY / "kubernetes" / f"{name}.yaml").read_text())


SET = manifest("statefulset")["spec"]
POD = SET["template"]["spec"]
(WARM,), (DAEMON,) = POD["initContainers"], POD["containers"]
MOUNTS = {mount["name"]: mount["mountPath"] for mount in DAEMON["volumeMounts"]}


def test_the_last_pod_s_arguments_name_the_last_shard():
    values = {each["name"]: each.get("value", SET["replicas"] - 1) for each in DAEMON["env"]}
    for container in WARM, DAEMON:
        name, *arguments = (
            re.sub(r"\$\((\w+)\)", lambda found: str(values[found[1]]), each)
            for each in container["args"]
        )
        given = typer.main.get_command(app).commands[name].make_context(name, arguments).params
        assert Shard.parse(given["shard"]) == Shard(SET["replicas"] - 1, SET["replicas"])
        assert str(given["config"]) == f"{MOUNTS['configuration']}/structwatch.toml"


def test_the_configuration_suits_the_pod(tmp_path):
    text = manifest("configuration")["data"]["structwatch.toml"]
    (tmp_path / "mqtt-password").write_text("secret")
    (tmp_path / "pod.toml").write_text(text.replace(MOUNTS["secrets"], str(tmp_path)))
    config = load_config(tmp_path / "pod.toml")
    assert (config.http.host, config.http.port) == ("0.0.0.0", DAEMON["ports"][0]["containerPort"])
    assert str(config.storage.directory) == MOUNTS["state"]
    claims = {claim["metadata"]["name"]: claim["spec"] for claim in SET["volumeClaimTemplates"]}
    size = claims["state"]["resources"]["requests"]["storage"]
    assert config.storage.max_size_mb * 1e6 < int(size.removesuffix("Gi")) * 2**30
    assert set(MOUNTS) == {*claims, *(volume["name"] for volume in POD["volumes"])}


def test_the_pod_suits_the_image():
    assert f"NUMBA_CACHE_DIR={MOUNTS['kernels']}" in DOCKERFILE
    assert "USER {runAsUser}:{runAsGroup}".format(**POD["securityContext"]) in DOCKERFILE
    mover = manifest("moving/pod")["spec"]
    assert mover["securityContext"] == POD["securityContext"]
    assert mover["containers"][0]["image"] == DAEMON["image"]


def test_the_service_and_prometheus_find_the_pods():
    labels, port = SET["template"]["metadata"]["labels"], DAEMON["ports"][0]["name"]
    service, monitor = manifest("service"), manifest("podmonitor")["spec"]
    assert service["metadata"]["name"] == SET["serviceName"]
    assert service["spec"]["selector"] == monitor["selector"]["matchLabels"] == labels
    assert service["spec"]["ports"][0]["targetPort"] == port
    assert monitor["podMetricsEndpoints"][0]["port"] == port
    rules = (DEPLOY / "prometheus/rules.yml").read_text()
    assert set(re.findall(r'job="(\w+)"', rules)) == {labels[monitor["jobLabel"]]}
