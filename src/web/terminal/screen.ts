// Loaded only when a terminal opens: xterm.js is most of the app's weight.
import { FitAddon } from "@xterm/addon-fit";
import { Unicode11Addon } from "@xterm/addon-unicode11";
import { Terminal, type ITheme } from "@xterm/xterm";
import { theme } from "../lib/theme.js";
import { routeStyleAttributes, withStyleNonce } from "./strict-styles.js";

const FONT_SIZE = 13;

export interface Screen {
  readonly terminal: Terminal;
  /** The selection, or without one all that the terminal still holds. */
  readonly text: () => string;
  readonly dispose: () => void;
}

routeStyleAttributes();

/** `leave` moves the focus out, since Tab belongs to the shell. */
export async function openScreen(
  host: HTMLElement,
  { scrollback, leave }: { scrollback: number; leave: () => void },
): Promise<Screen> {
  const fontFamily = getComputedStyle(host).fontFamily;
  // Cells are measured once, so the font must be there first.
  await document.fonts.load(`${FONT_SIZE}px ${fontFamily}`).catch(() => undefined);

  const terminal = new Terminal({
    fontFamily,
    fontSize: FONT_SIZE,
    lineHeight: 1.15,
    cursorBlink: !matchMedia("(prefers-reduced-motion)").matches,
    scrollback,
    allowProposedApi: true,
  });
  // The shell lays out its tables with emoji two cells wide.
  terminal.loadAddon(new Unicode11Addon());
  terminal.unicode.activeVersion = "11";
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  withStyleNonce(() => terminal.open(host));
  fit.fit();
  const sizes = new ResizeObserver(() => fit.fit());
  sizes.observe(host);

  const recolour = (): void => void (terminal.options.theme = coloursOf(host));
  const systemTheme = matchMedia("(prefers-color-scheme: dark)");
  systemTheme.addEventListener("change", recolour);
  const unfollow = theme.follow(recolour);

  terminal.attachCustomKeyEventHandler((event) => keyIsForShell(event, terminal, leave));

  return {
    terminal,
    text: () => terminal.getSelection() || wholeText(terminal),
    dispose() {
      sizes.disconnect();
      systemTheme.removeEventListener("change", recolour);
      unfollow();
      terminal.dispose();
    },
  };
}

function keyIsForShell(event: KeyboardEvent, terminal: Terminal, leave: () => void): boolean {
  if (event.type !== "keydown") return true;
  if (event.key === "Tab" && event.shiftKey) {
    event.preventDefault();
    leave();
    return false;
  }
  const key = event.ctrlKey && !event.altKey ? event.key.toLowerCase() : "";
  if (key === "c" && terminal.hasSelection()) {
    event.preventDefault();
    navigator.clipboard.writeText(terminal.getSelection()).catch(() => undefined);
    // So that the next Ctrl-C cancels.
    terminal.clearSelection();
    return false;
  }
  return key !== "v";
}

function wholeText(terminal: Terminal): string {
  terminal.selectAll();
  const text = terminal.getSelection().trimEnd();
  terminal.clearSelection();
  return text;
}

/** Reads the page's colours through an element, since xterm.js understands no CSS variables. */
function coloursOf(host: HTMLElement): ITheme {
  const probe = host.appendChild(document.createElement("span"));
  const colour = (name: string): string => {
    probe.style.color = `var(--${name})`;
    return getComputedStyle(probe).color;
  };
  const colours = {
    background: colour("surface"),
    foreground: colour("text"),
    cursor: colour("accent"),
    cursorAccent: colour("surface"),
    selectionBackground: colour("selection"),
    red: colour("bad"),
    green: colour("good"),
    yellow: colour("warn"),
    blue: colour("accent"),
    cyan: colour("accent"),
    brightBlack: colour("muted"),
  };
  probe.remove();
  return { ...colours, brightRed: colours.red, brightYellow: colours.yellow };
}
