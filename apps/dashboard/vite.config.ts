import react from "@vitejs/plugin-react";
import { defineConfig } from "vite";

const GATEWAY = "http://127.0.0.1:8787";

export default defineConfig({
  plugins: [react()],
  // The page's Content-Security-Policy allows no data URIs.
  build: { assetsInlineLimit: 0 },
  server: { proxy: { "^/(v1|api|media|docs|openapi.json)": { target: GATEWAY, changeOrigin: false } } },
});
