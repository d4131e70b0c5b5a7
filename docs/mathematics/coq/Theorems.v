(* The five claims of Statements.v. *)

From Ssclass Require Import RoundRobin Thresholds.

Theorem rr2_is_within_2_proof : rr2_is_within_2.
Proof. intros I HI. now apply (round_robin_within I HI []). Qed.

Theorem rr3_is_within_3_proof : rr3_is_within_3.
Proof.
  intros I HI. apply (round_robin_within I HI [Pc I]). intros ? [<-|[]]. apply sorted_by_incl.
Qed.

Theorem thresholds_is_within_2_proof : thresholds_is_within_2.
Proof. exact thresholds_within. Qed.

(* Some sure zeros of cost z, and last a sure one of cost 1, with the cut 1. *)
Definition sure_tests (zeros : nat) (z : Q) : instance := {|
  size := S zeros;
  cost i := if i =? zeros then 1 else z;
  prob i := if i =? zeros then 1 else 0;
  cuts := [1%nat]
|}.

Lemma sure_tests_valid zeros z : 0 <= z -> valid (sure_tests zeros z).
Proof. intros Hz i. simpl. destruct (i =? zeros); lra. Qed.

Theorem rr2_is_no_better_proof : rr2_is_no_better.
Proof.
  intros ratio Hratio. exists (sure_tests 1 1), (Take 1 (Take 0 Stop Stop) Stop).
  split; [now apply sure_tests_valid | split; [cbv; tauto|]]. change (ratio * 1 < 2). lra.
Qed.

Lemma Qle_bool_false x y : y < x -> Qle_bool x y = false.
Proof. intros H. apply not_true_iff_false. rewrite Qle_bool_iff. lra. Qed.

Lemma turn_of winner I sequences steps l spent :
  let head k := first (member l) (nth k sequences []) in
  let level k := spent k + cost I (head k) in
  least level (seq 0 (length sequences)) = winner ->
  round_robin I sequences (S steps) l spent
  = head winner :: round_robin I sequences steps (without (head winner) l)
                     (fun k => if k =? winner then level k else spent k).
Proof. now intros ? ? <-. Qed.

Lemma rr3_buys_both_zeros z : 1 # 2 < z < 1 ->
  rr3 (sure_tests 2 z) = follow (sure_tests 2 z) [0; 1; 2]%nat 0.
Proof.
  intros Hz. unfold rr3. f_equal. set (I := sure_tests 2 z).
  assert (Hone : forall x, x / 1 == x) by (intros; field).
  assert (P0 I = [0; 1; 2] /\ P1 I = [2; 0; 1] /\ Pc I = [0; 1; 2])%nat as (-> & -> & ->).
  { unfold P0, P1, Pc, sorted_by.
    repeat (cbn; try change (1 - 0) with 1;
            rewrite ?(proj2 (Qle_bool_iff _ _)) by (rewrite !Hone; lra)).
    auto. }
  change (size I) with 3%nat.
  rewrite (turn_of 0), (turn_of 2), (turn_of 1); [reflexivity|..]; cbv -[Qle_bool Qplus];
    repeat match goal with |- context [Qle_bool ?x ?y] =>
      first [rewrite (proj2 (Qle_bool_iff x y)) by lra | rewrite (Qle_bool_false x y) by lra]
    end; reflexivity.
Qed.

Theorem rr3_is_no_better_proof : rr3_is_no_better.
Proof.
  intros ratio Hratio.
  assert (exists z, 1 # 2 < z < 1 /\ ratio < 1 + 2 * z) as (z & Hz & Hworse).
  { destruct (Qlt_le_dec ratio 2); [exists (3 # 4) | exists ((1 # 4) * (ratio + 1))]; lra. }
  exists (sure_tests 2 z), (Take 2 (Take 0 (Take 1 Stop Stop) Stop) Stop).
  split; [apply sure_tests_valid; lra | split; [cbv; tauto|]].
  rewrite rr3_buys_both_zeros by auto. cbn. lra.
Qed.
