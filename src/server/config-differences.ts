import { formatId, idOf, type Resource } from "../resources/kinds.js";
import { sameContent } from "../store/plan.js";

/** The names of the resources that one list has and the other lacks, or has otherwise. */
export function differences(before: readonly Resource[], after: readonly Resource[]): string[] {
  const byName = (list: readonly Resource[]): Map<string, Resource> =>
    new Map(list.map((each) => [formatId(idOf(each)), each]));
  const [old, fresh] = [byName(before), byName(after)];
  return [...new Set([...old.keys(), ...fresh.keys()])].filter(
    (name) => !sameContent(old.get(name), fresh.get(name)),
  );
}
