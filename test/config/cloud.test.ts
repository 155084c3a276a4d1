import { X509Certificate } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cloudAuthorities } from "../../src/cloud/login/trust.js";
import { loadConfig } from "../../src/config/load.js";
import { awsRegionOf, cloudProviderOf } from "../../src/resources/cloud-provider.js";
import { checkResource } from "../../src/resources/parse.js";
import { scratchFolder } from "../support/scratch.js";

const folder = await scratchFolder();

/** It only reads the file, so no credential is ever looked for. */
async function load(text: string) {
  await writeFile(join(folder, "postern.yaml"), text);
  return loadConfig(join(folder, "postern.yaml"));
}
const db = (spec: object) => checkResource({ kind: "db", metadata: { name: "a" }, spec });
const AZURE = "cloud: {azure: {managed_identity: true}}\n";

test.each([
  ["cloud: {aws: {}}", "needs one way to log in"],
  ["cloud: {aws: {default_chain: true, access_key_id: A}}", "needs one way to log in"],
  ["cloud: {azure: {tenant_id: a, client_id: b}}", "needs one way to log in"],
  ["cloud: {gcp: {key_file: postern.yaml}}", "not the JSON key of a service account"],
  ["cloud: {gcp: {default_chain: true, ca_cert_file: postern.yaml}}", "not certificates"],
  ["cloud: {azure: {database_hosts: ['*.postgres.database.azure.com']}}", "wildcard"],
  ["cloud: {aws: {database_hosts: ['db.example.com:5432']}}", "is not a host"],
  ["cloud: {aws: {endpoint: 'http://api.example.com'}}", "not an https address"],
  ["discovery_service: {azure: [{types: [postgres]}]}", "needs cloud.azure"],
  ["discovery_service: {aws: [{types: [rds], regions: ['*']}]}", "not an AWS region"],
  [`${AZURE}discovery_service: {azure: [{types: [vm]}]}`, "need an address"],
  [`${AZURE}discovery_service: {azure: [{types: [vm], resource_groups: [..]}]}`, "group's name"],
  [`${AZURE}discovery_service: {azure: [{types: [vm], tags: {}}]}`, "matches nothing"],
  [
    `${AZURE}discovery_service: {azure: [{types: [postgres], install: {addresses: [10.0.0.0/8]}}]}`,
    "HOST:PORT",
  ],
  [
    `${AZURE}discovery_service: {azure: [{types: [postgres], install: {labels: {"*": a}}}]}`,
    "holds *",
  ],
  [`${AZURE}discovery_service: {poll_interval: 0s}`, "out of range"],
])("%s is refused", async (text, cause) => {
  await expect(load(text)).rejects.toThrow(cause);
});

test("discovery polls every five minutes, unless it is switched off", async () => {
  const section = (enabled: string) =>
    `${AZURE}discovery_service: {enabled: '${enabled}', azure: [{types: postgres}]}`;
  expect((await load(section("yes"))).discovery.poll_interval).toBe("5m");
  expect((await load(section("no"))).discovery).toBeUndefined();
});

test.each([
  ["a.abc.eu-west-1.rds.amazonaws.com", "aws", "eu-west-1"],
  ["A.cluster-ro-abc.US-GOV-WEST-1.rds.amazonaws.com:5432", "aws", "us-gov-west-1"],
  ["a.abc.rds.cn-north-1.amazonaws.com.cn", "aws", "cn-north-1"],
  ["a.abc.cn-north-1.rds.amazonaws.com.cn", "aws", "cn-north-1"],
  ["a.postgres.database.azure.com", "azure", undefined],
  ["a.postgres.database.azure.com.example.com", undefined, undefined],
  ["db.example.com", undefined, undefined],
])("%s, with the empty sections of an export, is at %s", (uri, provider, region) => {
  const aws = { region: "", rds: { iam_auth: false }, redshift: {}, iam_policy_status: 0 };
  const database = db({ uri, aws, gcp: { alloydb: {} }, azure: { redis: {} } });
  expect([cloudProviderOf(database), awsRegionOf(database)]).toEqual([provider, region]);
});

test.each([
  [{ aws: { region: "example.com/" } }, "not an AWS region"],
  [{ aws: { redshift: { cluster_id: "a" } } }, "Redshift"],
  [{ gcp: { project_id: "a" } }, "needs both"],
])("a db with %j is refused", (spec, cause) => {
  expect(() => db({ uri: "db.example.com", ...spec })).toThrow(cause);
});

test("RDS is verified by Amazon's CAs for it", async () => {
  const authorities = await cloudAuthorities(db({ uri: "a", aws: { region: "eu-west-1" } }), {});
  const subjects = authorities.map((pem) => new X509Certificate(pem).subject);
  expect(subjects.join()).toContain("Amazon RDS eu-west-1 Root CA RSA2048 G1");
});

test("a provider's CAs are not trusted where the server's name goes unchecked", async () => {
  const database = db({ uri: "a.postgres.database.azure.com", tls: { mode: "verify-ca" } });
  expect(await cloudAuthorities(database, {})).toBeUndefined();
});
