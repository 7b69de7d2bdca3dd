import { basename, join } from "node:path";
import { expect, it } from "vitest";
import { parseAllDocuments } from "yaml";
import { loadConfig } from "../../gateway/cli/load.ts";
import { pathOf, read, yaml } from "./shipped.ts";

const ROOT = "deploy/kubernetes";

function resourcesOf(folder: string) {
  return yaml(join(folder, "kustomization.yaml")).resources.flatMap((name) =>
    name.endsWith(".yaml")
      ? parseAllDocuments(read(join(folder, name))).map((document) => document.toJS())
      : resourcesOf(join(folder, name)),
  );
}

const kinds = Object.fromEntries(resourcesOf(ROOT).map((resource) => [resource.kind, resource]));
const { Deployment, Service, HorizontalPodAutoscaler, PodDisruptionBudget, PodMonitor, PrometheusRule } =
  kinds;
const { metadata, spec: pod } = Deployment.spec.template;
const [container] = pod.containers;
const { config, warnings } = await loadConfig(pathOf(`${ROOT}/base/weir.yaml`));

const portNamed = (wanted: string) => container.ports.find(({ name }) => name === wanted).containerPort;

it("selects the same pods everywhere", () => {
  for (const { spec } of [Deployment, PodDisruptionBudget, PodMonitor])
    expect(spec.selector.matchLabels).toEqual(metadata.labels);
  expect(Service.spec.selector).toEqual(metadata.labels);
  expect(HorizontalPodAutoscaler.spec.scaleTargetRef.name).toBe(Deployment.metadata.name);
  expect(yaml(`${ROOT}/kustomization.yaml`).images[0].name).toBe(container.image);
});

it("serves, probes and scrapes the ports that the config opens", () => {
  const probes = [container.startupProbe, container.readinessProbe, container.livenessProbe];
  expect(warnings).toEqual([]);
  expect(config.listeners[0].address).toEqual({
    host: "0.0.0.0",
    port: portNamed(Service.spec.ports[0].targetPort),
  });
  for (const { port } of [...probes.map(({ httpGet }) => httpGet), ...PodMonitor.spec.podMetricsEndpoints])
    expect(config.admin).toEqual({ host: "0.0.0.0", port: portNamed(port) });
});

it("mounts the config where weir reads it", () => {
  const [{ name, files }] = yaml(`${ROOT}/base/kustomization.yaml`).configMapGenerator;
  const [mount] = container.volumeMounts;
  expect(pod.volumes).toEqual([{ name: mount.name, configMap: { name } }]);
  expect(container.args.at(-1)).toBe(`${mount.mountPath}/${basename(files[0])}`);
});

it("lets weir drain before it is killed, as the image's user", () => {
  expect(pod.terminationGracePeriodSeconds * 1000).toBeGreaterThan(config.drain.delay + config.drain.timeout);
  expect(read("deploy/Dockerfile")).toContain(`USER ${pod.securityContext.runAsUser}:`);
});

it("has the rules of the Compose stack, and the job name that they look for", () => {
  expect(PrometheusRule.spec).toEqual(yaml("deploy/prometheus/rules.yml"));
  expect(JSON.stringify(PrometheusRule.spec)).toContain(
    `up{job=\\"${metadata.labels[PodMonitor.spec.jobLabel]}\\"}`,
  );
});
