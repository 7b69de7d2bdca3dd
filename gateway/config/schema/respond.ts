import { z } from "zod";
import { headerMap, status } from "./http.ts";
import { atMostOne } from "./match.ts";
import { text } from "./values.ts";

export const respond = z
  .strictObject({
    status: status.prefault(200).describe("The reply's status."),
    body: text.optional().describe("A text body."),
    json: z.unknown().optional().describe("A JSON body."),
    headers: headerMap.prefault({}).describe("The reply's headers."),
  })
  .superRefine(atMostOne("body", "json"));

export type RespondConfig = z.output<typeof respond>;
