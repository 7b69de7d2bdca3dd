/** What the reader has chosen in the form above a table. */

export interface Listing {
  text: string;
  sort: string;
}

export function listingOf(form: HTMLFormElement): Listing {
  const fields = new FormData(form);
  return { text: String(fields.get("text")).trim(), sort: String(fields.get("sort")) };
}
