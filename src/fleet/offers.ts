// Turns what an agent reports, which is taken on no trust, into claims.
import { isDeepStrictEqual } from "node:util";
import { Type } from "@sinclair/typebox";
import { Check } from "@sinclair/typebox/value";
import { PosternError } from "../common/errors.js";
import {
  hasTooManyPatterns,
  malformed,
  MAX_DATABASES,
  MAX_SELECTORS,
  type Refusal,
  type Report,
  type Selector,
} from "../contract/agent-link.js";
import type { TokenScope } from "../contract/agents.js";
import { faultInOffer } from "../policy/agent-scope.js";
import { compileLabelSelector } from "../policy/labels.js";
import type { Database } from "../resources/kinds.js";
import { checkResource } from "../resources/parse.js";
import { addressKeys } from "./addresses.js";
import type { AgentRecord } from "./records.js";

const texts = Type.Array(Type.String({ maxLength: 8192 }), { maxItems: 100 });
const REPORT = Type.Object({
  version: Type.String({ maxLength: 64 }),
  databases: Type.Array(Type.Object({ name: Type.String({ maxLength: 255 }), dynamic: texts }), {
    maxItems: MAX_DATABASES,
  }),
  selectors: Type.Array(Type.Record(Type.String(), texts, { maxProperties: 100 }), {
    maxItems: MAX_SELECTORS,
  }),
});

export interface Offers {
  readonly version: string;
  /** By name. */
  readonly databases: ReadonlyMap<string, { database: Database; dynamic: string[] }>;
  readonly selectors: readonly Selector[];
  readonly refused: readonly Refusal[];
}

export function readOffers(report: Report, scope: TokenScope): Offers {
  if (!Check(REPORT, report as unknown) || hasTooManyPatterns(report.selectors)) {
    throw malformed("is not a report within the limits");
  }
  const { version, selectors } = report;
  for (const selector of selectors) compileLabelSelector(selector);
  const databases = new Map<string, { database: Database; dynamic: string[] }>();
  const refused: Refusal[] = [];
  for (const { name, description, labels, dynamic, spec } of report.databases) {
    try {
      // As for any resource, this refuses the fields that would read a file or run a command.
      const metadata = { name, description, labels };
      const database = checkResource({ kind: "db", metadata, spec }) as Database;
      const reason = faultInOffer(scope, database);
      if (reason === undefined) databases.set(name, { database, dynamic });
      else refused.push({ database: name, reason });
    } catch (error) {
      if (!(error instanceof PosternError)) throw error;
      refused.push({ database: name, reason: error.message });
    }
  }
  return { version, databases, selectors, refused };
}

/** The record with these offers. A claim that it already had keeps its seniority. */
export function withOffers(record: AgentRecord, offers: Offers, now: number): AgentRecord {
  const earlier = new Map(record.claims.map((claim) => [claim.database.metadata.name, claim]));
  const claims = [...offers.databases].map(([name, { database, dynamic }]) => {
    const before = earlier.get(name);
    const stays = before && isDeepStrictEqual(addressKeys(before.database), addressKeys(database));
    return {
      database,
      dynamic,
      nameSince: before?.nameSince ?? now,
      addressSince: stays ? before.addressSince : now,
    };
  });
  const { version, selectors, refused } = offers;
  return { ...record, version, claims, selectors, refused };
}
