import type { ReactNode } from "react";
import { Bar, BarChart, CartesianGrid, Tooltip, type TooltipContentProps, XAxis, YAxis } from "recharts";
import { dayOf, money } from "../text/format.ts";

export interface Series {
  name: string;
  /** Dollars by day. */
  values: Map<string, number>;
}

const colorOf = (index: number): string => `var(--series-${index + 1})`;

function Swatch({ color }: { color: string | undefined }): ReactNode {
  return <span className="swatch" style={{ background: color }} />;
}

function Tip({ active, label, payload }: TooltipContentProps): ReactNode {
  if (!active) return null;
  return (
    <div className="tip">
      <p className="strong">{dayOf(String(label))}</p>
      {payload.map(({ name, value, color }) => (
        <p key={color} className="spread">
          <span>
            <Swatch color={color} /> {name}
          </span>
          {money(Number(value))}
        </p>
      ))}
    </div>
  );
}

/** Dollars a day, stacked. It has colours for six series. */
export function DailyChart({
  title,
  days,
  series,
}: {
  title: string;
  days: string[];
  series: Series[];
}): ReactNode {
  const tick = { fill: "var(--muted)", fontSize: 12 };
  return (
    <figure className="chart" aria-label={title}>
      <BarChart
        responsive
        width="100%"
        height={260}
        data={days.map((day) => ({ day }))}
        title={title}
        stackOffset="sign"
        margin={{ top: 8 }}
      >
        <CartesianGrid vertical={false} stroke="var(--line)" />
        <XAxis
          dataKey="day"
          tickFormatter={dayOf}
          tick={tick}
          tickLine={false}
          axisLine={false}
          minTickGap={32}
        />
        <YAxis tickFormatter={money} tick={tick} tickLine={false} axisLine={false} width="auto" />
        <Tooltip content={Tip} cursor={{ fill: "var(--sunken)" }} isAnimationActive={false} />
        {series.map(({ name, values }, index) => (
          <Bar
            key={colorOf(index)}
            name={name}
            dataKey={({ day }: { day: string }) => values.get(day) ?? 0}
            stackId="all"
            fill={colorOf(index)}
            maxBarSize={32}
            isAnimationActive={false}
          />
        ))}
      </BarChart>
      {series.length > 1 && (
        <figcaption className="row">
          {series.map(({ name }, index) => (
            <span key={colorOf(index)}>
              <Swatch color={colorOf(index)} /> {name}
            </span>
          ))}
        </figcaption>
      )}
    </figure>
  );
}
