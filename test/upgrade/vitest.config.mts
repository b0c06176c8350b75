import { defineConfig } from 'vitest/config';

// Apart from `npm test`, because it needs git's history, and installs and builds each release.
export default defineConfig({
  test: {
    include: ['test/upgrade/*.test.ts'],
    env: { AWS_EC2_METADATA_DISABLED: 'true', AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true' },
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 400_000,
    hookTimeout: 1_200_000,
  },
});
