import { byId } from "./dom.ts";
import { refresh } from "./snapshot.ts";
import { remembered } from "./storage.ts";

/** Follows the system until the reader chooses otherwise. */
export function startTheme(): void {
  const choice = remembered("weir-theme");
  const prefersDark = matchMedia("(prefers-color-scheme: dark)");
  const system = (): string => (prefersDark.matches ? "dark" : "light");
  const other = (): string => ((choice.get() ?? system()) === "dark" ? "light" : "dark");

  function apply(): void {
    document.documentElement.dataset.theme = choice.get() ?? system();
    byId("theme").textContent = other() === "dark" ? "Dark" : "Light";
    byId("theme").ariaLabel = `Switch to the ${other()} theme`;
    refresh();
  }
  byId("theme").onclick = () => {
    choice.set(other() === system() ? undefined : other());
    apply();
  };
  prefersDark.onchange = apply;
  apply();
}
