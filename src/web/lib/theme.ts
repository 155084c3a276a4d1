import { Observable } from "./observable.js";

export const THEMES = ["system", "light", "dark"] as const;
export type Theme = (typeof THEMES)[number];

const KEY = "postern-theme";

export const theme = new Observable<Theme>("system");

export function startTheme(): void {
  theme.follow((chosen) => (document.documentElement.dataset.theme = chosen));
  const restore = (): void => {
    const saved = storage()?.getItem(KEY);
    theme.set(THEMES.find((each) => each === saved) ?? "system");
  };
  restore();
  addEventListener("storage", restore);
}

export function chooseTheme(chosen: Theme): void {
  theme.set(chosen);
  storage()?.setItem(KEY, chosen);
}

/** A browser that is set to keep no site data throws at the mere mention. */
function storage(): Storage | undefined {
  try {
    return localStorage;
  } catch {
    return undefined;
  }
}
