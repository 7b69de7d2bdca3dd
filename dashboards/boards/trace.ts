/** Where links to a trace land. Explore would do, but a viewer may not be allowed to open it. */
import { PanelBuilder, TextBoxVariableBuilder } from "@grafana/grafana-foundation-sdk/dashboard";
import { consoleAddress, dataSource, finished, linkTo, page } from "../kit/board.ts";
import { consoleUrl, variable } from "../kit/links.ts";
import { TEMPO, traceQuery } from "../kit/traces.ts";

export const trace = finished(
  page("trace", "Trace", "What happened to one request?")
    .variables([
      new TextBoxVariableBuilder("trace").label("Trace id").defaultValue(""),
      dataSource("tempo"),
      consoleAddress(),
    ])
    .link(linkTo("Log line", consoleUrl(`request=${variable("trace")}`)).targetBlank(true))
    .withPanel(
      new PanelBuilder()
        .type("traces")
        .title("Trace")
        .description("A span for each attempt. The events of the top span say why weir acted as it did.")
        .span(24)
        .height(22)
        .datasource(TEMPO)
        .withTarget(traceQuery(variable("trace"))),
    ),
);
