import { render } from "preact";
import { App } from "./app.js";
import { followLinks } from "./lib/router.js";
import { escapeAllText } from "./lib/safe-text.js";
import { startSession } from "./lib/session.js";
import { startTheme } from "./lib/theme.js";
import { Challenges } from "./mfa/challenge-dialog.js";

escapeAllText();
startTheme();
followLinks();
startSession();
render(
  <>
    <App />
    <Challenges />
  </>,
  document.body,
);
