import type { Channel, Context } from "spawnat";
import { defineNode } from "spawnat/worker";

export interface Order {
  id: number;
  urgent: boolean;
  workMs: number;
}

export interface Receipt extends Order {
  nodeId: number;
}

export const functions = {
  /** Serves orders until their channel is closed, and gives how many that was. */
  serve: async ({ orders, receipts }: { orders: Channel<Order>; receipts: Channel<Receipt> }, ctx: Context) => {
    let served = 0;
    for await (const order of orders) {
      await scheduler.wait(order.workMs);
      await receipts.put({ ...order, nodeId: ctx.nodeId });
      served++;
    }
    return served;
  },
};

export const Node = defineNode(functions);
export default {};
