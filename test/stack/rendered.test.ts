/** The shipped files, as their own tools read them. Neither tool needs an engine or a cluster for this. */
import { expect, it } from "vitest";
import { parseAllDocuments } from "yaml";
import { describeWith } from "../support/needs.ts";
import { succeed } from "./programs.ts";
import { compose, pathOf } from "./shipped.ts";

describeWith(["docker-compose"], "Compose", ({ "docker-compose": program }) => {
  it("reads every service of the file, with no warning", async () => {
    const words = ["--file", pathOf("docker-compose.yml"), "--profile", "*", "config", "--services"];
    const lines = (await succeed(program, words)).trim().split("\n");
    expect(lines.sort()).toEqual(Object.keys(compose.services).sort());
  });
});

describeWith(["kubectl"], "kubectl", ({ kubectl }) => {
  it("renders the manifests, with the generated config mounted in the pod", async () => {
    const rendered = await succeed(kubectl, ["kustomize", pathOf("deploy/kubernetes")]);
    const resources = parseAllDocuments(rendered).map((document) => document.toJS());
    const { Deployment, ConfigMap } = Object.fromEntries(resources.map((each) => [each.kind, each]));
    expect(ConfigMap.data).toHaveProperty(["weir.yaml"]);
    expect(Deployment.spec.template.spec.volumes).toContainEqual(
      expect.objectContaining({ configMap: { name: ConfigMap.metadata.name } }),
    );
  });
});
