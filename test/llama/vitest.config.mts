import { defineConfig } from 'vitest/config';

// Apart from `npm test`, because llama.cpp takes almost a gigabyte to install.
export default defineConfig({
  test: { include: ['test/llama/*.test.ts'], testTimeout: 240_000, hookTimeout: 1_200_000 },
});
