/** Reasons that several notes share. */

export const TUNING = "tuning of Envoy's own internals";
export const LABEL = "a label that weir has no use for";
export const STATISTICS = "it only shapes Envoy's statistics";
