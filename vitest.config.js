import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

/** Vitest starts the largest files first. These are small and slow, and would run on alone at the end. */
const SLOWEST_FIRST = [
  "docs/manual",
  "oracle/",
  "packaging/package",
  "promises/",
  "web/web",
  "proxy/faults",
  "store/moving",
  "audit/faults",
  "fleet/fail-over",
  "packaging/docker",
  "demo/",
  // The rest.
  "",
];

class SlowFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) =>
      SLOWEST_FIRST.findIndex((path) => moduleId.includes(`/test/${path}`));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

/** These install the package, run earlier releases, follow the manual and ask the oracle: `--mode all` adds them. */
const WHOLE_PRODUCT = [
  "test/docs/manual.test.ts",
  "test/oracle/oracle.test.ts",
  "test/packaging/package.test.ts",
  "test/promises/old-programs.test.ts",
  "test/promises/rolling-upgrade.test.ts",
  "test/promises/stored.test.ts",
];

export default defineConfig(({ mode }) => ({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: ["**/node_modules/**", ...(mode === "all" ? [] : WHOLE_PRODUCT)],
    // Most tests wait on real servers. The limits only catch a hang; speed is the benchmark's job.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000 } },
    maxWorkers: 4,
    sequence: { sequencer: SlowFirst },
    // A worker loads the sources once for all its files.
    isolate: false,
    setupFiles: ["test/support/after-each-file.ts"],
  },
}));
