import { Command, Option } from 'commander';
import { JOB_WORKFLOWS } from '../job/run';
import {
  addCommonOptions,
  addWorkflowFlags,
  countFromZero,
  jsonObject,
  listenAddress,
  rate,
  share,
  wholeNumber,
} from './options';

export const program = new Command('temporal-milvus')
  .description('Moves data into and out of Milvus and Zilliz Cloud: every row exactly once, and checked.')
  .version(require('../../package.json').version)
  .addHelpText('after', '\nExample:\n  temporal-milvus run job.yaml --with-worker')
  .showHelpAfterError('Add --help to see what it takes.')
  .exitOverride();
addCommonOptions(program);

type Action = (...args: never[]) => Promise<void>;

interface Definition {
  description: string;
  example: string;
  /** Called only when the command runs, which keeps `--help` quick. The action gets the arguments, then all flags. */
  load(): Promise<Action>;
}

function command(usage: string, { description, example, load }: Definition): Command {
  const added = program.command(usage).description(description);
  const more = '`temporal-milvus --help` lists the flags that all commands take, such as -o json and --address.';
  return added
    .addHelpText('after', `\nExample:\n  temporal-milvus ${example}\n\n${more}`)
    .action(async () => (await load())(...([...added.processedArgs, added.optsWithGlobals()] as never[])));
}

const workflowType = new Option('--type <workflow>', 'the workflow that the file is written for')
  .choices(JOB_WORKFLOWS)
  .default('milvusTransfer');
const connection = new Option('--connection <name>', 'the Milvus connection, if there are several');
const database = new Option('--database <name>', "default: the connection's");

const field = new Option('--field <name>', 'the vector field, if there are several');
const queries = new Option('--queries <file>', 'one text a line, or JSON Lines (default: held-out rows)');
const searchParams = new Option('--search-params <json>', `for the index, such as '{"nprobe": 32}'`).argParser(
  jsonObject,
);

/** Adds the flags of a command that starts a workflow. */
function startsWorkflow(added: Command, defaultId: string): Command {
  return addWorkflowFlags(added)
    .option('--id <id>', `default: ${defaultId}`)
    .addOption(new Option('--detach', 'start it and return').conflicts('withWorker'))
    .option('--with-worker', 'run a worker in this process too');
}

program.commandsGroup('Set up:');

command('dev', {
  description: 'Start Temporal, Milvus, S3 and MySQL on this machine',
  example: 'dev --lite',
  load: async () => (await import('./commands/dev.js')).dev,
})
  .option('--dir <folder>', 'where their data and logs go', '.temporal-milvus')
  .option('--lite', 'start Milvus Lite as well')
  .option('--postgres', 'start PostgreSQL with pgvector as well');

command('worker', {
  description: 'Do the work of jobs; start more to go faster',
  example: 'worker --metrics 0.0.0.0:9464 --health 0.0.0.0:8080',
  load: async () => (await import('./commands/worker.js')).worker,
})
  .option('--slots <count>', 'how many steps may run here at once', wholeNumber)
  .option('--grace-seconds <count>', 'how long steps may continue after SIGTERM or Ctrl-C', wholeNumber, 20)
  .option('--metrics <[ip:]port>', 'serve Prometheus metrics at /metrics', listenAddress)
  .option('--health <[ip:]port>', 'serve a health check at /healthz', listenAddress);

command('doctor', {
  description: 'Try every connection, staging, Temporal, the workers, the schedules and the follows',
  example: 'doctor --config production.yaml',
  load: async () => (await import('./commands/doctor.js')).doctor,
});

command('from-spark <file>', {
  description: "Turn the Spark connector's options into connections and a sink",
  example: 'from-spark milvus.properties',
  load: async () => (await import('./commands/from-spark.js')).fromSpark,
});

program.commandsGroup('Run jobs:');

command('plan <job>', {
  description: 'Show what a job would do, and write nothing',
  example: 'plan products.yaml',
  load: async () => (await import('./commands/plan.js')).plan,
})
  .option('--rebuild', 'show the plan of a rebuild, and not of a run')
  .addOption(workflowType);

startsWorkflow(
  command('run <job>', {
    description: 'Start a job, or attach to it, and watch it to its report',
    example: 'run products.yaml --with-worker',
    load: async () => (await import('./commands/run.js')).run,
  }),
  "the job's name, or else one made from the file",
).addOption(workflowType);

addWorkflowFlags(
  command('schedule <job>', {
    description: 'Run a job again and again, or change when it runs',
    example: 'schedule products.yaml --every 1h',
    load: async () => (await import('./commands/schedule.js')).schedule,
  }),
)
  .addOption(new Option('--every <duration>', 'such as 15m or 1h').conflicts('cron'))
  .option('--cron <expression>', "such as '0 2 * * *', in UTC")
  .option('--audit', 'schedule an audit of the job, and not the job itself')
  .addOption(new Option('--repair', 'let that audit fix what it finds').implies({ audit: true }))
  .option('--id <id>', "default: the job's name, or else its collection")
  .addOption(workflowType);

startsWorkflow(
  command('follow <job>', {
    description: 'Keep a collection in step within seconds, until it is cancelled',
    example: 'follow products.yaml --detach',
    load: async () => (await import('./commands/follow.js')).follow,
  }),
  "the job's name or collection, with -follow",
)
  .option('--poll', "poll the job's sync, and leave the database's log alone")
  .addOption(workflowType);

command('unfollow <id>', {
  description: 'End a follow, and remove its replication slot',
  example: 'unfollow products-follow',
  load: async () => (await import('./commands/follow.js')).unfollow,
});

command('status [id]', {
  description: 'List the latest jobs and the schedules; or show one, or the collections behind an alias',
  example: 'status products',
  load: async () => (await import('./commands/status.js')).status,
})
  .option('--limit <count>', 'the most jobs to list', wholeNumber, 20)
  .addOption(database);

command('pause <id>', {
  description: 'Pause a job',
  example: 'pause products',
  load: async () => (await import('./commands/control.js')).pause,
});

command('resume <id>', {
  description: 'Continue a paused, failed or cancelled job',
  example: 'resume products',
  load: async () => (await import('./commands/control.js')).resume,
})
  .option('--max-bad-rows <count>', "in place of the job's maxBadRows", countFromZero)
  .option('--retry-for <duration>', "in place of the job's retryFor")
  .option('--concurrency <count>', "in place of the job's concurrency", wholeNumber);

command('throttle <id>', {
  description: 'Limit the rate of a job',
  example: 'throttle products 500',
  load: async () => (await import('./commands/control.js')).throttle,
}).argument('<rate>', 'rows a second, or off', rate);

command('cancel <id>', {
  description: 'Stop a job, and tell what it had written',
  example: 'cancel products',
  load: async () => (await import('./commands/control.js')).cancel,
});

program.commandsGroup('Afterwards:');

startsWorkflow(
  command('audit <job>', {
    description: 'Compare a collection with its source, and name the keys that differ',
    example: 'audit products.yaml --repair',
    load: async () => (await import('./commands/audit.js')).audit,
  }),
  "the job's name or collection, with -audit or -repair",
)
  .option('--repair', 'fix what differs')
  .addOption(workflowType);

command('report <id>', {
  description: 'Write a page of HTML about a job',
  example: 'report products --file products.html',
  load: async () => (await import('./commands/report.js')).report,
}).option('--file <path>', 'default: ID.html');

command('rejects <id>', {
  description: 'Print the rows that a job rejected, and why',
  example: 'rejects products -o json',
  load: async () => (await import('./commands/rejects.js')).rejects,
}).option('--limit <count>', 'the most rows to print (default: all)', wholeNumber);

command('search <collection> <query>', {
  description: 'Find the rows nearest to a text, or to a vector in JSON',
  example: "search products 'warm winter coat'",
  load: async () => (await import('./commands/search.js')).search,
})
  .option('--limit <count>', 'the most rows to print', wholeNumber, 10)
  .addOption(
    new Option('--mode <mode>', 'default: hybrid where the collection has fullText').choices([
      'vector',
      'text',
      'hybrid',
    ]),
  )
  .option('--filter <expression>', "in Milvus's language, such as 'price < 20'")
  .addOption(field)
  .addOption(connection)
  .addOption(database);

command('clean [candidate]', {
  description: 'Remove the staged files that failed jobs left; or drop the named candidate',
  example: 'clean',
  load: async () => (await import('./commands/clean.js')).clean,
})
  .addOption(connection)
  .addOption(database);

program.commandsGroup('Change the model or the schema:');

startsWorkflow(
  command('rebuild <job>', {
    description: 'Build a candidate beside the live collection, or catch it up',
    example: 'rebuild products.yaml',
    load: async () => (await import('./commands/rebuild.js')).rebuild,
  }),
  "the job's name or collection, with -rebuild",
)
  .option('--fresh', 'begin a new candidate, learn its models again and embed every text')
  .addOption(workflowType);

command('evaluate <collection>', {
  description: 'Measure search quality, and compare it with the candidate',
  example: 'evaluate products --queries queries.txt',
  load: async () => (await import('./commands/evaluate.js')).evaluate,
})
  .option('--against <collection>', 'default: the candidate, if there is one')
  .addOption(queries)
  .addOption(searchParams)
  .option('--file <path>', 'the page of HTML (default: COLLECTION-evaluation.html)')
  .addOption(field)
  .addOption(connection)
  .addOption(database);

startsWorkflow(
  command('promote <collection>', {
    description: 'Catch the candidate up, apply the gate, and move the alias',
    example: 'promote products --queries queries.txt --min-overlap 0.8',
    load: async () => (await import('./commands/promote.js')).promote,
  }),
  'the collection, with -promote',
)
  .addOption(queries)
  .option('--min-overlap <share>', 'the gate: how much of the top 10 must stay, from 0 to 1', share)
  .option('--adopt', 'where the name is a real collection, rename that and make an alias')
  .addOption(searchParams)
  .addOption(field)
  .addOption(connection)
  .addOption(database);

command('rollback <collection>', {
  description: 'Go back to the collection before the last promote or replace',
  example: 'rollback products',
  load: async () => (await import('./commands/rollback.js')).rollback,
})
  .addOption(connection)
  .addOption(database);

command('export-encoder <collection>', {
  description: "Write the collection's query encoder for Python",
  example: 'export-encoder products --to encoder',
  load: async () => (await import('./commands/export-encoder.js')).exportEncoder,
})
  .requiredOption('--to <folder>', 'a new folder, or an earlier export')
  .addOption(field)
  .addOption(connection)
  .addOption(database);

program.commandsGroup('Help:').helpCommand(true);
