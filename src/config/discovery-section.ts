// The `discovery_service` section of a config file.
import type { Static, TArray, TString } from "@sinclair/typebox";
import { DAY, parseDuration, SECOND } from "../common/duration.js";
import { compilePattern } from "../resources/expression/pattern.js";
import { awsRegion, awsRoleArn } from "../resources/kinds/database-cloud.js";
import { DEFAULT_INSTALLER } from "../resources/kinds/installer.js";
import {
  checked,
  choice,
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

const pattern = checked(text(), (value) => void compilePattern(value));
const tags = checked(
  { ...dictionary(list(pattern, { minItems: 1 })), default: { "*": ["*"] } },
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
  types: list(choice(["postgres", "vm"]), { minItems: 1 }),
  subscriptions: namesOrAll(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i, "a subscription's ID"),
  resource_groups: namesOrAll(/^[\p{L}\p{N}_.()-]{1,90}(?<!\.)$/u, "a resource group's name"),
  regions: namesOrAll(/^[a-z\d ]+$/i, "a region"),
  tags,
  install: object(
    {
      script_name: filledText({ default: DEFAULT_INSTALLER }),
      package: optional(filledText()),
      addresses: optional(list(filledText(), { minItems: 1, maxItems: 256 })),
      labels: optional(dictionary(list(pattern, { minItems: 1 }))),
      // Each machine gets a token of its own.
      ...inert("join_params", "azure"),
    },
    { default: {} },
  ),
});

const awsMatcher = object({
  types: list(choice(["rds"]), { minItems: 1 }),
  regions: list(awsRegion, { minItems: 1 }),
  tags,
  assume_role_arn: optional(awsRoleArn),
  external_id: optional(filledText()),
});

export const discoverySection = object(
  {
    enabled: flag({ default: true }),
    discovery_group: optional(filledText({ maxLength: 255 })),
    poll_interval: checked(duration({ default: "5m" }), (value, report) => {
      const interval = parseDuration(value);
      if (interval < SECOND || interval > DAY) report([], "is out of range", "Use 1s to 24h.");
    }),
    azure: list(azureMatcher, { default: [], maxItems: 100 }),
    aws: list(awsMatcher, { default: [], maxItems: 100 }),
    gcp: unenforced("discovery in Google Cloud"),
    kubernetes: unenforced("discovery in Kubernetes"),
  },
  { default: {} },
);

export type AzureMatcher = Static<typeof azureMatcher>;
export type AwsMatcher = Static<typeof awsMatcher>;
export type DiscoverySettings = Static<typeof discoverySection>;
