// Prints the totals of a vitest JSON report. A file that fails outside its tests counts as one failure.
import { readFileSync } from 'node:fs';

const report = JSON.parse(readFileSync(process.argv[2], 'utf8') || '{ "testResults": [] }');
const withStatus = (items, status) => items.filter((item) => item.status === status);

const tests = report.testResults.flatMap((file) => file.assertionResults);
const brokenFiles = withStatus(report.testResults, 'failed').filter(
  (file) => withStatus(file.assertionResults, 'failed').length === 0,
);
const passed = withStatus(tests, 'passed').length;
const failed = withStatus(tests, 'failed').length;
const skipped = tests.length - passed - failed;

console.log(`${passed} passed, ${failed + brokenFiles.length} failed${skipped > 0 ? `, ${skipped} skipped` : ''}`);
process.exitCode = passed > 0 ? 0 : 1;
