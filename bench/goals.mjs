// What each figure must reach. A contender is named `line.who`, and `of` gives the median of one of its figures.

const seconds = (value) => `${value.toFixed(value < 1 ? 2 : 1)} s`;
const times = (value) => `${value.toFixed(value < 10 ? 2 : 0)}×`;
const megabytes = (value) => `${Math.round(value).toLocaleString('en-US')} MB`;
const perRow = (of, who, figure = 'seconds') => of(who, figure) / of(who, 'rows');

/** A peer that was given fewer rows is compared by rate. */
function faster(work, ours, peer, name, least, figure = 'seconds') {
  return (of) => {
    const value = perRow(of, peer) / perRow(of, ours, figure);
    const fewer = of(peer, 'rows') < of(ours, 'rows') ? ` for ${of(peer, 'rows').toLocaleString('en-US')} rows` : '';
    return {
      work,
      ours: seconds(of(ours, figure)),
      against: `${name}: ${seconds(of(peer))}${fewer}`,
      result: `${times(value)} as fast`,
      goal: `${least}×`,
      isMet: value >= least,
      bar: { label: `${work}: ${name}`, value },
    };
  };
}

function within(work, ours, floor, name, most) {
  return (of) => {
    const value = perRow(of, ours) / perRow(of, floor);
    return {
      work,
      ours: seconds(of(ours)),
      against: `${name}: ${seconds(of(floor))}`,
      result: `${times(value)} its time a row`,
      goal: `at most ${most}×`,
      isMet: value <= most,
    };
  };
}

function longer(work, ours, floor, name, most, plus = 0) {
  return (of) => ({
    work,
    ours: seconds(of(ours)),
    against: `${name}: ${seconds(of(floor))}`,
    result: `${times(of(ours) / of(floor))} its time`,
    goal: `at most ${most}×${plus ? ` plus ${plus} s` : ''}`,
    isMet: of(ours) <= most * of(floor) + plus,
  });
}

function under(work, measure, limit, format) {
  return (of) => ({ work, ours: format(measure(of)), goal: `under ${format(limit)}`, isMet: measure(of) < limit });
}

function flat(work, ours, fewer, name) {
  return (of) => {
    const [peak, before] = [of(ours, 'peakMB'), of(fewer, 'peakMB')];
    return {
      work,
      ours: megabytes(peak),
      against: `${name}: ${megabytes(before)}`,
      result: times(peak / before),
      goal: 'at most 1.2×',
      isMet: peak <= 1.2 * before,
    };
  };
}

function following(line, name) {
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  return [
    under(`Following ${name}, p95 from commit to visible`, (of) => of(`${line}.lag`), 2, seconds),
    longer('The same, catching up 200,000 changes', `${line}.catchUp`, `${line}.plain`, 'a plain upsert job', 2),
    under(
      'The same, idle: billable actions a minute',
      (of) => of(`${line}.idle`, 'actionsAMinute'),
      15,
      (value) => value.toFixed(1),
    ),
    under('The same, idle: share of a core', (of) => of(`${line}.idle`, 'coreShare'), 0.02, percent),
    longer('A plain job beside ten follows', `${line}.besideTen`, `${line}.plain`, 'alone', 2),
    under('A transaction of 1,000,000 rows, peak memory', (of) => of(`${line}.million`, 'peakMB'), 1000, megabytes),
  ];
}

export const GOALS = [
  within('Upsert', 'upsert.ours', 'upsert.server', 'the server alone', 1.1),
  faster('Upsert', 'upsert.ours', 'upsert.pymilvus', 'pymilvus', 1.15),
  faster('Upsert', 'upsert.ours', 'upsert.sdk', 'the Node SDK', 5),
  under(
    "Upsert, the worker's CPU a row",
    (of) => 1e6 * perRow(of, 'upsert.ours', 'cpuSeconds'),
    30,
    (value) => `${Math.round(value)} µs`,
  ),
  faster('With every default', 'defaults.ours', 'defaults.pymilvus', 'pymilvus, which indexes and loads', 1),
  faster('From JSON Lines', 'text.jsonl', 'text.pyarrowJsonl', 'pyarrow and pymilvus', 1.15),
  faster('From CSV', 'text.csv', 'text.pyarrowCsv', 'pyarrow and pymilvus', 1.15),
  faster('Staging', 'staging.ours', 'staging.bulkWriter', 'BulkWriter', 4),
  faster('Staging', 'staging.ours', 'staging.parquetjs', 'parquetjs-lite', 50),
  within('Import, the whole job', 'import.ours', 'import.server', 'the server alone', 1.2),
  faster('Read by query', 'read.query', 'read.pymilvus', 'pymilvus', 2.3),
  faster('Read by binlog', 'read.binlog', 'read.pymilvus', 'pymilvus', 3.5),
  faster('From pgvector', 'pgvector.ours', 'pgvector.psycopg', 'psycopg and pymilvus', 1.5),
  flat('From pgvector, peak memory', 'pgvector.ours', 'pgvector.quarter', 'a quarter of the rows'),
  faster('PCA', 'pca.ours', 'pca.sklearn', 'pymilvus and scikit-learn', 1.2),
  faster('PCA with `sample: 20000`', 'pca.sampled', 'pca.sklearn', 'pymilvus and scikit-learn', 1.7),
  (of) => ({
    work: 'The same, recall@10',
    ours: of('pca.sampled', 'recall').toFixed(3),
    against: `from all rows: ${of('pca.ours', 'recall').toFixed(3)}`,
    goal: 'within 0.01',
    isMet: of('pca.sampled', 'recall') >= of('pca.ours', 'recall') - 0.01,
  }),
  faster('PCA', 'pca.ours', 'pca.spark', 'Spark, file to file', 4),
  faster('Word2Vec, training', 'word2vec.ours', 'word2vec.gensim', 'gensim', 1.5, 'trainSeconds'),
  (of) => ({
    work: 'Word2Vec, Spearman on WordSim-353',
    ours: of('word2vec.ours', 'spearman').toFixed(3),
    against: `Spark: ${of('word2vec.spark', 'spearman').toFixed(3)}; gensim: ${of('word2vec.gensim', 'spearman').toFixed(3)}`,
    goal: "Spark's",
    isMet: of('word2vec.ours', 'spearman') >= of('word2vec.spark', 'spearman'),
  }),
  faster('Word2Vec, the whole job', 'word2vec.ours', 'word2vec.spark', 'Spark, file to file', 1.5),
  faster('all-MiniLM-L6-v2', 'minilm.ours', 'minilm.transformers', 'sentence-transformers', 1.5),
  faster('all-MiniLM-L6-v2, `quantized`', 'minilm.quantized', 'minilm.transformers', 'sentence-transformers', 2.2),
  (of) => ({
    work: "The same, recall@10 of the full model's neighbours",
    ours: of('minilm.quantized', 'recall').toFixed(3),
    goal: 'none',
    isMet: true,
  }),
  faster('Splitting 50 MB by characters', 'split.ours', 'split.langchain', "LangChain's recursive splitter", 1),
  within('Splitting one line of 50 MB', 'split.line', 'split.tenthOfLine', 'a tenth of it', 1.2),
  within('Splitting 50 MB with no break', 'split.unbroken', 'split.tenthOfUnbroken', 'a tenth of it', 1.2),
  under('Sync, one changed row among 1,000,000', (of) => of('sync.oneRow'), 3, seconds),
  longer('The same', 'sync.oneRow', 'sync.oneRowOfTenth', 'among 100,000', 1.5),
  under(
    'The same, state read and written',
    (of) => 1000 * of('sync.oneRow', 'stateMB'),
    1000,
    (value) => `${Math.round(value)} KB`,
  ),
  longer('The same with `deletes`', 'sync.withDeletes', 'sync.listKeys', 'a bare client lists the keys', 3, 3),
  under('Sync, nothing changed', (of) => of('sync.nothing'), 2, seconds),
  within('Comparing 10,000,000 keys', 'compare.ours', 'compare.tenth', 'a tenth of them', 1.2),
  (of) => ({
    work: 'The same, requests to the store',
    ours: `${of('compare.ours', 'requests')}`,
    against: `a tenth of them: ${of('compare.tenth', 'requests')}`,
    result: times(of('compare.ours', 'requests') / of('compare.tenth', 'requests')),
    goal: 'at most 12×',
    isMet: of('compare.ours', 'requests') <= 12 * of('compare.tenth', 'requests'),
  }),
  under('The same, peak memory', (of) => of('compare.ours', 'peakMB'), 1500, megabytes),
  longer('Audit of 1,000,000 rows', 'sync.audit', 'sync.readBoth', 'reading both sides', 1.5),
  ...following('followMysql', 'MySQL'),
  ...following('followPostgres', 'PostgreSQL'),
  under('Peak memory with defaults', (of) => of('memory.wide', 'peakMB'), 1000, megabytes),
  flat('Peak memory, ten times the rows', 'memory.tenfold', 'memory.tenth', 'a tenth of them'),
  within('Time, ten times the rows', 'memory.tenfold', 'memory.tenth', 'a tenth of them', 1.1),
  faster('Four workers', 'workers.four', 'workers.one', 'one worker', 3.6),
  under('The quick start', (of) => of('small.quickStart'), 4, seconds),
  under('`--help`', (of) => of('small.help'), 0.3, seconds),
];
