// A typed client, generated from the OpenAPI schema by `npm run check`.
import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

type Request = paths["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"];

const api = createClient<paths>({ baseUrl: "http://127.0.0.1:8000" });

export async function elasticity(dataset: string): Promise<number | null> {
  const { data: job, error } = await api.POST("/v1/jobs", {
    params: { header: { prefer: "wait=30" } },
    body: { method: "ols", dataset, formula: "log(packs) ~ log(price)", vcov: { type: "cluster", by: ["state"] } },
  });
  if (error) throw new Error(`${error.code}: ${error.detail}`);
  return job.result?.estimates[1].estimate ?? null;
}

// `method` tells the requests apart.
export function subject(request: Request): string {
  switch (request.method) {
    case "ols":
    case "logit":
      return request.formula;
    case "arima":
      return request.variable;
    case "bootstrap":
      return request.fit;
    default:
      return request.method;
  }
}

export const refused: Request[] = [
  // @ts-expect-error `order` is a field of arima.
  { method: "ols", dataset: "ds_1", formula: "y ~ x", order: [1, 0, 0] },
  // @ts-expect-error A bootstrap needs a `fit`.
  { method: "bootstrap", replications: 999 },
  // @ts-expect-error No such covariance.
  { method: "ols", dataset: "ds_1", formula: "y ~ x", vcov: "hc9" },
];
