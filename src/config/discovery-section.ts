// The `discovery_service` section of a config file.
import type { Static, TArray, TString } from "@sinclair/typebox";
import { DAY, parseDuration, SECOND } from "../common/duration.js";
import { compilePattern } from "../resources/expression/pattern.js";
import { awsRegion, awsRoleArn } from "../resources/kinds/database-cloud.js";
import { DEFAULT_INSTALLER } from "../resources/kinds/installer.js";
import {
  checked,
  choice,
  described,
  dictionary,
  duration,
  filledText,
  flag,
  inert,
  list,
  object,
  optional,
  text,
  unenforced,
} from "../resources/schema/fields.js";

const pattern = checked(text(), compilePattern);
const tags = checked(
  described(
    { ...dictionary(list(pattern, { minItems: 1 })), default: { "*": ["*"] } },
    "Every key must match one of its patterns, as in `db_labels`",
  ),
  (selector, report) => {
    if (Object.keys(selector).length === 0)
      report([], "matches nothing", "Name a tag, or leave this out.");
  },
);

function namesOrAll(shape: RegExp, what: string): TArray<TString> {
  const name = checked(filledText(), (value, report) => {
    if (value === "*" || shape.test(value)) return;
    report([], `is not ${what}`, 'Give it in full, or "*" for all.');
  });
  return list(name, { default: ["*"], minItems: 1 });
}

const azureMatcher = object({
  types: described(list(choice(["postgres", "vm"]), { minItems: 1 }), "Flexible Servers; machines"),
  subscriptions: described(
    namesOrAll(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i, "a subscription's ID"),
    "Whole IDs",
  ),
  resource_groups: described(
    namesOrAll(/^[\p{L}\p{N}_.()-]{1,90}(?<!\.)$/u, "a resource group's name"),
    "Whole names, in any case",
  ),
  regions: described(namesOrAll(/^[a-z\d ]+$/i, "a region"), "Whole names, in any case"),
  tags,
  install: described(
    object(
      {
        script_name: described(filledText({ default: DEFAULT_INSTALLER }), "The installer to run"),
        package: optional(
          filledText(),
          "What the default installer gives to `npm install --global`. Without it, postern must be in the machine's image",
        ),
        addresses: optional(
          list(filledText(), { minItems: 1, maxItems: 256 }),
          "Limits the machine's join token to these database addresses",
        ),
        labels: optional(dictionary(list(pattern, { minItems: 1 })), "Limits it to these labels"),
        // Each machine gets a token of its own.
        ...inert("join_params", "azure"),
      },
      { default: {} },
    ),
    "For `vm`",
  ),
});

const awsMatcher = object({
  types: described(list(choice(["rds"]), { minItems: 1 }), "RDS and Aurora for PostgreSQL"),
  regions: described(list(awsRegion, { minItems: 1 }), "Each by name"),
  tags,
  assume_role_arn: optional(awsRoleArn, "A role for both the listing and the tokens"),
  external_id: optional(filledText(), "Sent when that role is assumed"),
});

export const discoverySection = object(
  {
    enabled: described(flag({ default: true }), "Switched off, it leaves its databases alone"),
    discovery_group: optional(
      filledText({ maxLength: 255 }),
      "Of servers with the same section, one polls. Servers with different ones need different groups, or they remove each other's databases",
    ),
    poll_interval: described(
      checked(duration({ default: "5m" }), (value, report) => {
        const interval = parseDuration(value);
        if (interval < SECOND || interval > DAY) report([], "is out of range", "Use 1s to 24h.");
      }),
      "From the end of one poll to the next: 1s to 24h",
    ),
    azure: described(list(azureMatcher, { default: [], maxItems: 100 }), "What to find in Azure"),
    aws: described(list(awsMatcher, { default: [], maxItems: 100 }), "What to find in AWS"),
    gcp: unenforced("discovery in Google Cloud"),
    kubernetes: unenforced("discovery in Kubernetes"),
  },
  { default: {} },
);

export type AzureMatcher = Static<typeof azureMatcher>;
export type AwsMatcher = Static<typeof awsMatcher>;
export type DiscoverySettings = Static<typeof discoverySection>;
