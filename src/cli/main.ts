#!/usr/bin/env node
import { CommanderError } from 'commander';
import { JobError } from '../job/errors';
import { EXIT } from './exit-codes';
import { explain } from './explain';
import { printJson, tell } from './output';
import { program } from './program';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

// A reader that has seen enough, as `head` has, is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : EXIT.failed));

function fail(error: unknown): void {
  const isUsage = error instanceof CommanderError;
  if (isUsage && error.exitCode === 0) return;

  const kind = isUsage ? 'BadInput' : error instanceof JobError ? error.kind : 'Unavailable';
  const { output, logLevel } = program.opts();
  if (output === 'json') printJson({ error: { kind, message: explain(error), details: (error as JobError).details } });
  // Commander has told of its own errors.
  if (!isUsage) tell(logLevel === 'debug' && error instanceof Error ? `${error.stack}` : `Error: ${explain(error)}`);
  process.exitCode = kind === 'BadInput' ? EXIT.badInput : EXIT.failed;
}

// A long poll of Temporal would keep the process alive, so it exits as soon as its output has drained.
program
  .parseAsync()
  .catch(fail)
  .then(() => process.stdout.write('', () => process.stderr.write('', () => process.exit())));
