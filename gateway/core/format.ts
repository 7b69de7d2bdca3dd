import type { Exchange } from "./exchange.ts";

/** Text with facts of a request filled in. */
export type Format = (exchange: Exchange) => string;

/** The language of templates is not the engine's concern. Throws an error that names what it cannot do. */
export type FormatCompiler = (template: string) => Format;
