import type { Reporter, TestCase } from 'vitest/node';

/** Lists the target's skipped tests with their reasons. vitest's own count includes the other drivers' tests. */
export default class SkipReporter implements Reporter {
  readonly #lines: string[] = [];
  #passed = 0;

  onTestCaseResult(test: TestCase): void {
    const result = test.result();
    if (result.state === 'passed') this.#passed++;
    if (result.state === 'skipped' && result.note) this.#lines.push(`  ${test.fullName}: ${result.note}`);
  }

  onTestRunEnd(): void {
    console.log([`Skipped on this target: ${this.#lines.length}`, ...this.#lines].join('\n'));
    if (this.#passed > 0) return;
    console.error('No test passed on this target.');
    process.exitCode = 1;
  }
}
