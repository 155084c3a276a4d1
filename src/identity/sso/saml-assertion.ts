// The checks that the SAML library leaves to its caller, on an assertion whose signature it verified.
import { MINUTE } from "../../common/duration.js";
import { quote } from "../../common/suggest.js";
import { flattenClaims } from "./claims.js";
import { loginRefusal, type Vouched } from "./provider.js";
import { attribute, descend, textOf, type XmlElement } from "./xml.js";

export const CLOCK_SKEW = MINUTE;
/** However long the provider says that a message is good for. */
const MAX_MESSAGE_AGE = 10 * MINUTE;

const BEARER = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
const UNSPECIFIED = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";

function isSameUrl(given: string | undefined, wanted: string): boolean {
  return given !== undefined && URL.canParse(given) && new URL(given).href === new URL(wanted).href;
}

export function requireDestination(message: XmlElement, wanted: string): void {
  const destination = attribute(message, "Destination");
  if (destination === undefined || isSameUrl(destination, wanted)) return;
  throw loginRefusal(`the SAML message is addressed to ${quote(destination)}, not to ${wanted}`);
}

/** Gives the time from which the message is refused for its age, in milliseconds. */
export function requireRecent(message: XmlElement): number {
  const issued = Date.parse(attribute(message, "IssueInstant") ?? "");
  const staleAt = issued + MAX_MESSAGE_AGE + CLOCK_SKEW;
  if (issued <= Date.now() + CLOCK_SKEW && Date.now() < staleAt) return staleAt;
  throw loginRefusal(
    "the SAML message was not issued within the last 10 minutes",
    "Try again. If it persists, ask an administrator to check both servers' clocks.",
  );
}

function confirmationsOf(assertion: XmlElement): XmlElement[] {
  return descend(assertion, "Subject", "SubjectConfirmation")
    .filter((each) => attribute(each, "Method") === BEARER)
    .flatMap((each) => descend(each, "SubjectConfirmationData"));
}

export function answersARequest(assertion: XmlElement): boolean {
  return confirmationsOf(assertion).some((data) => attribute(data, "InResponseTo") !== undefined);
}

export function requireRecipient(assertion: XmlElement, acs: string): void {
  const isForUs = (data: XmlElement): boolean =>
    isSameUrl(attribute(data, "Recipient"), acs) &&
    Date.parse(attribute(data, "NotOnOrAfter") ?? "") > Date.now() - CLOCK_SKEW;
  if (confirmationsOf(assertion).some(isForUs)) return;
  throw loginRefusal(`the assertion has no current bearer confirmation whose Recipient is ${acs}`);
}

/** Read here, since the library keeps only the last of two attributes with one name. */
export function readAssertion(assertion: XmlElement): Vouched {
  const [nameId] = descend(assertion, "Subject", "NameID");
  const name = textOf(nameId);
  const format = attribute(nameId, "Format") ?? UNSPECIFIED;
  if (name === "" || format.endsWith(":transient")) {
    throw loginRefusal(
      `the assertion has ${name === "" ? "no NameID" : "a transient NameID"}, so the user has no lasting name`,
      "Ask an administrator to have the provider send the email address as the NameID.",
    );
  }
  const claims = flattenClaims(
    descend(assertion, "AttributeStatement", "Attribute").map((each) => [
      attribute(each, "Name") ?? "",
      descend(each, "AttributeValue").map(textOf),
    ]),
  );
  const [statement] = descend(assertion, "AuthnStatement");
  return {
    subject: name,
    name,
    claims,
    sessionEnd: Date.parse(attribute(statement, "SessionNotOnOrAfter") ?? "") || undefined,
    samlSession: {
      nameID: name,
      nameIDFormat: format,
      nameQualifier: attribute(nameId, "NameQualifier"),
      spNameQualifier: attribute(nameId, "SPNameQualifier"),
      sessionIndex: attribute(statement, "SessionIndex"),
    },
  };
}
