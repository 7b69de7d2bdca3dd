/** The project's Kustomize folders, around the reader's config. */
import { basename } from "node:path";
import { ADMIN_PORT, addGateway, type Container } from "../container.ts";
import { addEnvFile } from "../env-file.ts";
import { flagError, GATEWAY_FLAGS, type InitFlags, LINK_FLAGS } from "../flags.ts";
import { linked, linksOf } from "../links.ts";
import { type Plan, shellWord, type Target } from "../plan.ts";
import { addImage, shippedFiles, shippedText, shippedYaml, toYaml } from "../shipped.ts";

const SHIPPED = "deploy/kubernetes/";
const PLATFORM = { template: `${SHIPPED}base/weir.yaml`, folder: "base/config/" };
const HEADING = "Written by `weir init`.";
/** With no hash in its name, a change reaches the running pods, which reload it. */
const RELOADED = { disableNameSuffixHash: true };

interface Deployment {
  spec: { template: { spec: { containers: [object] } } };
}

export const kubernetes: Target = { flags: [...GATEWAY_FLAGS, ...LINK_FLAGS, "image"], fill };

async function fill(plan: Plan, flags: InitFlags): Promise<void> {
  const links = linksOf(flags);
  const image = imageOf(plan, flags);
  const container = await addGateway(plan, flags, PLATFORM);
  addBase(plan, container, links.consoleUrl);
  addEnvFile(plan, "base/.env", {
    reader: "kustomize",
    random: ["WEIR_ADMIN_TOKEN"],
    given: container.variables,
  });

  // One map for each, since `kubectl apply` keeps a copy of a resource in an annotation of at most 256 KiB.
  const configMapGenerator = shippedFiles("dashboards/json").map((path) => {
    const file = `dashboards/${basename(path)}`;
    plan.add(`monitoring/${file}`, linked(path, links));
    const options = { ...RELOADED, labels: { grafana_dashboard: "1" } };
    return { name: `dashboard-${basename(path, ".json")}`, files: [file], options };
  });
  amend(plan, "monitoring/kustomization.yaml", { configMapGenerator });
  const images = [{ name: "weir", newName: image.name, newTag: image.tag }];
  amend(plan, "kustomization.yaml", { images }, "Without the Prometheus Operator, remove `monitoring`.");

  for (const path of shippedFiles(SHIPPED.slice(0, -1))) {
    const name = path.slice(SHIPPED.length);
    if (name.endsWith(".yaml") && path !== PLATFORM.template && !plan.files.has(name))
      plan.add(name, linked(path, links));
  }
  addImage(plan);
  plan.advice.push(
    `  cd ${shellWord(plan.folder)}`,
    `  docker build -t ${image.name}:${image.tag} image`,
    ...(flags.image === undefined ? [] : [`  docker push ${image.name}:${image.tag}`]),
    "  kubectl apply -k .",
    "",
    `Gateway  the Service weir, set up in ${PLATFORM.folder}${container.files[0]}`,
    `Console  kubectl port-forward deployment/weir ${ADMIN_PORT}`,
  );
}

function imageOf(plan: Plan, { image }: InitFlags): { name: string; tag: string } {
  const { version } = JSON.parse(shippedText("package.json")) as { version: string };
  if (image === undefined)
    plan.warn("the image has no registry, so only a local cluster can use it; see --image");
  const pattern = /^((?:[\w.-]+:\d+\/)?[a-z\d][a-z\d._/-]*)(?::(\w[\w.-]*))?$/;
  const [, name, tag = version] = pattern.exec(image ?? "weir") ?? [];
  if (name === undefined) throw flagError("image", "expected a name such as registry.example.com/weir:1");
  return { name, tag };
}

function amend(plan: Plan, path: string, changes: object, heading = HEADING): void {
  plan.add(path, toYaml({ ...shippedYaml<object>(SHIPPED + path), ...changes }, heading));
}

/** Kubernetes would take `$(NAME)` for a variable, and `$$` for one `$`. */
function literal(text: string): string {
  return text.replace(/\$(?=[($])/g, "$$$$");
}

function addBase(plan: Plan, { args, ports, files, graceSeconds }: Container, consoleUrl: string): void {
  const unfit = files.find((path) => path.includes("="));
  if (unfit !== undefined)
    throw flagError("config", `Kustomize cannot read a file with "=" in its name: ${unfit}`);
  if (ports.length === 0) throw flagError("config", "it has no TCP listener for a Service to reach");

  // A key holds no slash, so a projected volume puts each file back at its path.
  const items = files.map((path, index) => ({
    key: /^[a-z][\w-]*\.\w+$/i.test(path) ? path : `file-${index}`,
    path,
  }));
  const secret = items.filter(({ path }) => plan.files.get(PLATFORM.folder + path)?.isSecret);
  const open = items.filter((item) => !secret.includes(item));
  const generator = (name: string, held: typeof items): object[] =>
    held.length === 0
      ? []
      : [{ name, files: held.map(({ key, path }) => `${key}=config/${path}`), options: RELOADED }];
  amend(plan, "base/kustomization.yaml", {
    configMapGenerator: generator("weir", open),
    secretGenerator: [{ name: "weir", envs: [".env"] }, ...generator("weir-files", secret)],
  });
  const sources = [
    ...(open.length > 0 ? [{ configMap: { name: "weir", items: open } }] : []),
    ...(secret.length > 0 ? [{ secret: { name: "weir-files", items: secret } }] : []),
  ];

  const named = ports.map((port, index) => ({
    name: index === 0 ? "http" : `port-${port}`,
    containerPort: port,
  }));
  const deployment = shippedYaml<Deployment>(`${SHIPPED}base/deployment.yaml`);
  const pod = deployment.spec.template.spec;
  Object.assign(pod, {
    terminationGracePeriodSeconds: graceSeconds,
    volumes: [{ name: "config", projected: { sources } }],
  });
  Object.assign(pod.containers[0], {
    args: args.map(literal),
    env: [{ name: "WEIR_CONSOLE_URL", value: literal(consoleUrl) }],
    ports: [...named, { name: "admin", containerPort: ADMIN_PORT }],
  });
  plan.add("base/deployment.yaml", toYaml(deployment, HEADING));

  const { spec } = shippedYaml<{ spec: object }>(`${SHIPPED}base/service.yaml`);
  // A lone listener is on the usual port; several keep their own.
  const exposed = named.map(({ name, containerPort }) => ({
    name,
    port: ports.length === 1 ? 80 : containerPort,
    targetPort: name,
  }));
  amend(
    plan,
    "base/service.yaml",
    { spec: { ...spec, ports: exposed } },
    "Prometheus scrapes the pods, so the admin port is left out.",
  );
}
