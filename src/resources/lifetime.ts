import { randomBytes } from "node:crypto";
import type { Resource } from "./kinds.js";

// A revision is the resource's time of creation in base 36, a dot, and a part that each write renews.
const REVISION = /^([0-9a-z]{8,9})\.[0-9a-f]{12}$/;

export function nextRevision(previous: Resource | undefined): string {
  const created = previous === undefined ? Date.now() : createdAt(previous);
  return `${created.toString(36).padStart(8, "0")}.${randomBytes(6).toString("hex")}`;
}

/**
 * When the resource was first stored, in milliseconds; 0 if it never was. It tells a user from an
 * earlier one of the same name.
 */
export function createdAt(resource: Resource): number {
  return parseInt(REVISION.exec(resource.metadata.revision ?? "")?.[1] ?? "0", 36);
}

export function timeOf(text: string | undefined, otherwise: number): number {
  return text === undefined ? otherwise : Date.parse(text);
}

/** When the resource ceases to exist, in milliseconds; Infinity for never. */
export function expiryOf(resource: Resource): number {
  const inSpec =
    resource.kind === "lock" || resource.kind === "user" ? resource.spec.expires : undefined;
  return Math.min(timeOf(resource.metadata.expires, Infinity), timeOf(inSpec, Infinity));
}

/** The times at which what the resource means changes by itself. */
export function deadlinesOf(resource: Resource): number[] {
  if (resource.kind !== "access_request") return [expiryOf(resource)];
  const { expires, assume_start_time } = resource.spec;
  return [expiryOf(resource), Date.parse(expires), timeOf(assume_start_time, Infinity)];
}
