import { mysqlDatabase } from '../../support/mysql';
import { watermarkSuite } from '../../support/watermark-suite';

watermarkSuite({
  open: mysqlDatabase,
  types: { datetime: 'DATETIME', timestamp: 'TIMESTAMP(6)', integer: 'BIGINT UNSIGNED' },
  blankTime: '0000-00-00',
  hugeInteger: '18446744073709551000',
});
